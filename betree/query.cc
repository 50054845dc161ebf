#include "betree/query.h"

#include "betree/bloom.h"

namespace epsfs {

std::shared_ptr<const Segment> TreeView::Load(const SegmentRef& ref, std::string_view key) const {
  if (ref.resident) return ref.resident;
  if (!cached_only) read_ahead->Notice(*crown, key, ref);
  return cache->Load(ref, read_once ? Cache::Stay::kOnTrial : Cache::Stay::kUsual);
}

void TreeView::Take(const SegmentRef& ref, const Segment& segment, uint32_t messages) const {
  if (!read_once || ref.resident || messages == 0) return;
  if (segment.taken.fetch_add(messages, std::memory_order_relaxed) + messages == ref.count) {
    cache->NoteReadThrough(ref.pointer);
  }
}

void MessageFold::Offer(const Message& message) {
  if (state_ == State::kPatching) {
    folded_ = ApplyPatch(message, folded_, spare_);
    storage_.swap(spare_);
    folded_.value = storage_;
  } else {
    folded_ = message;
    if (message.kind == MessageKind::kPatch) folded_.value = storage_ = message.value;
  }
  state_ = folded_.kind == MessageKind::kPatch ? State::kPatching : State::kComplete;
}

void MessageFold::HideOlder() {
  if (state_ == State::kEmpty) folded_ = {.kind = MessageKind::kDelete};
  state_ = State::kComplete;
}

bool Lookup(const TreeView& tree, std::span<const Run> newer, std::string_view key,
            MessageFold& fold, std::string& value) {
  std::shared_ptr<const Segment> segment;
  const auto visit = [&](const Run& run) {
    if (fold.complete()) return;
    const std::span<const SegmentRef> refs = run.From(key);
    if (!refs.empty() && refs.front().first_key <= key &&
        BloomFilterMayHold(refs.front().bloom_filter, key)) {
      segment = tree.Load(refs.front(), key);
      if (const Message& message = segment->messages[segment->LowerBound(key)];
          message.key == key) {
        fold.Offer(message);
        tree.Take(refs.front(), *segment, 1);
      }
    }
    if (run.casts.EndOfRangeHolding(key) != nullptr) fold.HideOlder();
  };

  std::ranges::for_each(newer, visit);
  std::shared_ptr<const Node> loaded;
  for (const Node* node = tree.crown; !fold.complete(); node = loaded.get()) {
    if (node->is_leaf()) {
      visit(node->leaf);
      break;
    }
    const size_t child = node->ChildFor(key);
    std::for_each(node->children[child].buffer.rbegin(), node->children[child].buffer.rend(),
                  visit);
    if (!fold.complete()) loaded = tree.cache->LoadChild(*node, child);
  }
  if (fold.exists()) value = fold.Value();
  return fold.exists();
}

}  // namespace epsfs
