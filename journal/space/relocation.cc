#include "journal/space/relocation.h"

#include <utility>

#include "base/error.h"
#include "betree/revision.h"

namespace epsfs {

void Relocation::Apply(CatalogEdit& edit) {
  const auto move_trees = [&](PerIndex<Pointer>& crowns) {
    for (Pointer& crown : crowns) MoveNodes({&crown}, kMaxHeight + 1, edit);
  };
  move_trees(edit.crowns);  // The live trees come first, so that their copies lie in key order.
  for (Catalog::Entry& entry : edit.catalog.entries) move_trees(entry.crowns);
  writer_.Finish();
  edit.moves_space_map = true;
}

bool Relocation::IsInTheWay(const Pointer& pointer) const {
  bool in_the_way = false;
  pointer.ForEachExtent([&](Extent extent) { in_the_way |= extent.offset < end_; });
  return in_the_way;
}

bool Relocation::FollowCopy(Pointer& pointer) const {
  const auto copy = copies_.find(pointer.address());
  if (copy == copies_.end()) return false;
  pointer = copy->second;
  return true;
}

bool Relocation::MoveNodes(const std::vector<Pointer*>& pointers, uint32_t parent_height,
                           CatalogEdit& edit) {
  bool changed = false;
  std::vector<Copy> rewritten;
  for (Pointer* pointer : pointers) {
    if (staying_.Holding(pointer->address())) continue;
    if (FollowCopy(*pointer)) {
      changed = true;
      continue;
    }
    Node node = *Node::Decode(reader_.Read(*pointer));
    if (node.height >= parent_height) {
      FailDamaged("the node at {} is at the wrong height", pointer->address());
    }
    std::vector<Pointer*> children;
    children.reserve(node.children.size());
    for (Child& child : node.children) children.push_back(&child.pointer);
    const bool children_moved = MoveNodes(children, node.height, edit);
    if (MoveSegments(node, edit) || children_moved || IsInTheWay(*pointer)) {
      node.Encode(rewritten.emplace_back(Copy{.pointer = pointer}).raw);
    } else {
      staying_.AddIfNew(*pointer);
    }
  }
  return Write(rewritten, Copies::kTwo, edit) || changed;
}

bool Relocation::MoveSegments(Node& node, CatalogEdit& edit) {
  bool changed = false;
  std::vector<Copy> segments;
  std::vector<Pointer> originals;
  Copies copies = Copies::kOne;
  const auto gather = [&](Run& run) {
    for (SegmentRef& ref : run.segments) {
      if (!IsInTheWay(ref.pointer)) continue;
      changed = true;
      if (FollowCopy(ref.pointer)) continue;
      segments.push_back({.pointer = &ref.pointer});
      originals.push_back(ref.pointer);
      if (!ref.pointer.mirror.empty()) copies = Copies::kTwo;
    }
  };
  gather(node.leaf);
  for (Child& child : node.children) {
    for (Run& run : child.buffer) gather(run);
  }
  reader_.InspectAll(originals, SegmentReader::Healing::kLeave,
                     [&](size_t i, std::string raw) { segments[i].raw = std::move(raw); });
  for (const Copy& segment : segments) {
    if (segment.raw.empty()) FailDamaged("the segment at {} is lost", segment.pointer->address());
  }
  Write(segments, copies, edit);
  return changed;
}

bool Relocation::Write(const std::vector<Copy>& segments, Copies copies, CatalogEdit& edit) {
  if (segments.empty()) return false;
  const uint64_t bytes = Sum(segments, [](const Copy& segment) { return segment.raw.size(); });
  if (!reservation_.TryGrow(Times(copies, bytes) + kPaddingBytes, keep_bytes_)) {
    Fail(ENOSPC, "there is no room to move what lies in the log's way");
  }
  std::vector<Pointer> written = writer_.Write(
      segments.size(), bytes, copies, [&](size_t i, std::string& raw) { raw = segments[i].raw; });
  reservation_.Shrink(UINT64_MAX);
  for (size_t i = 0; i < segments.size(); ++i) {
    Pointer& pointer = *segments[i].pointer;
    written[i].birth = pointer.birth;
    edit.written.push_back(written[i]);
    edit.freed.AddIfNew(pointer);
    copies_[pointer.address()] = written[i];
    pointer = std::move(written[i]);
  }
  return true;
}

}  // namespace epsfs
