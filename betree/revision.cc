#include "betree/revision.h"

#include "base/error.h"
#include "betree/bloom.h"

namespace epsfs {
namespace {

// Larger writes would hold more memory and be no faster.
constexpr uint64_t kMaxWriteBytes = 4 * kMiB;

}  // namespace

bool Revision::Open(Node& parent, size_t child, uint64_t spare_bytes) {
  Child& opened = parent.children[child];
  if (opened.draft) return true;
  const std::shared_ptr<const Node> node = cache_.LoadChild(parent, child);
  // Splits, joins and the height of the tree are all decided by the summary.
  if (node->Summarise() != opened.summary) {
    FailDamaged("the node at {} is not as its parent sums it up", opened.pointer.address());
  }
  // An interior node causes two more padded writes: of its buffers' segments, and of its children.
  const uint64_t padding_bytes = node->is_leaf() ? 0 : 2 * kPaddingBytes;
  if (!Afford(Times(Copies::kTwo, node->encoded_bytes()) + padding_bytes, spare_bytes))
    return false;
  opened.draft = std::make_shared<Node>(*node);
  Drop(Cache::Kind::kNode, std::exchange(opened.pointer, {}));
  return true;
}

std::vector<std::shared_ptr<const Segment>> Revision::Load(
    std::span<const SegmentRef* const> refs) {
  for (const SegmentRef* ref : refs) {
    if (!ref->resident && ref->pointer.birth == number_) writer_.Await(ref->pointer);
  }
  PrefetchSegments(cache_, refs);
  std::vector<std::shared_ptr<const Segment>> segments;
  segments.reserve(refs.size());
  for (const SegmentRef* ref : refs) segments.push_back(cache_.Load(*ref));
  return segments;
}

void Revision::Adopt(Pointer& pointer) {
  pointer.birth = number_;
  space_map_.Add(pointer);
}

void Revision::Drop(Cache::Kind kind, const Pointer& pointer) {
  cache_.Erase(kind, pointer);
  if (!IsKept(pointer)) space_map_.Remove(pointer);
}

void Revision::WriteSegments(Node& node, Copies copies) {
  std::vector<SegmentRef*> refs;
  uint64_t weight = 0;
  const auto write = [&] {
    std::vector<Pointer> pointers =
        writer_.Write(refs.size(), weight, copies,
                      [&](size_t i, std::string& raw) { refs[i]->resident->Encode(raw); });
    for (size_t i = 0; i < refs.size(); ++i) {
      if (!node.is_leaf() || refs[i]->KeepsFilterInLeaf()) {
        refs[i]->bloom_filter = BuildBloomFilter(refs[i]->resident->messages);
      }
      refs[i]->resident.reset();
      Adopt(refs[i]->pointer = std::move(pointers[i]));
    }
    refs.clear();
    weight = 0;
  };
  const auto gather = [&](Run& run) {
    for (SegmentRef& ref : run.segments) {
      if (!ref.resident) continue;
      refs.push_back(&ref);
      weight += ref.weight;
      if (weight >= kMaxWriteBytes) write();
    }
  };
  gather(node.leaf);
  for (Child& child : node.children) std::ranges::for_each(child.buffer, gather);
  write();
}

void Revision::WriteDrafts(Node& parent, Copies copies) {
  std::vector<Child*> drafts;
  uint64_t bytes = 0;
  for (Child& child : parent.children) {
    if (!child.draft) continue;
    WriteDrafts(*child.draft, copies);
    drafts.push_back(&child);
    bytes += child.draft->encoded_bytes();
  }
  WriteSegments(parent, copies);
  std::vector<Pointer> pointers =
      writer_.Write(drafts.size(), bytes, Copies::kTwo,
                    [&](size_t i, std::string& raw) { drafts[i]->draft->Encode(raw); });
  for (size_t i = 0; i < drafts.size(); ++i) {
    drafts[i]->summary = drafts[i]->draft->Summarise();
    Adopt(drafts[i]->pointer = std::move(pointers[i]));
    cache_.Insert(drafts[i]->pointer, std::move(drafts[i]->draft));
  }
}

Pointer Revision::WriteNodes(Node& crown, Copies copies) {
  WriteDrafts(crown, copies);
  std::string raw;
  crown.Encode(raw);
  Pointer pointer = writer_.Write(raw, Copies::kTwo);
  Adopt(pointer);
  return pointer;
}

}  // namespace epsfs
