#include "betree/query.h"

#include "betree/bloom.h"

namespace epsfs {

std::shared_ptr<const Segment> TreeView::Load(std::span<const SegmentRef> refs,
                                              std::string_view key, std::string_view last) const {
  const SegmentRef& ref = refs.front();
  if (ref.resident) return ref.resident;
  if (!cached_only) read_ahead->Notice(*crown, refs, key, last);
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

Finder::Finder(const TreeView& tree, std::span<const Run> newer, std::string_view first,
               std::string_view last)
    : tree_(tree), first_(first), last_(last) {
  for (const Run& run : newer)
    sources_.push_back({.casts = &run.casts, .segments = run.From(first)});
}

void Finder::Find(std::string_view key, MessageFold& fold) {
  for (; !levels_.empty() && key >= levels_.back().end; levels_.pop_back()) {
    DropSourcesFrom(levels_.back().first_source);
  }
  for (size_t i = 0; !fold.complete() && (i < sources_.size() || Descend(key)); ++i) {
    Visit(sources_[i], key, fold);
  }
}

bool Finder::Descend(std::string_view key) {
  const auto add = [&](const Run& run) {
    sources_.push_back({.casts = &run.casts, .segments = run.From(key)});
  };
  for (const size_t known = sources_.size(); sources_.size() == known;) {
    Level level{.node = tree_.crown, .end = kEndOfKeys, .first_source = known};
    if (!levels_.empty()) {
      const Level& above = levels_.back();
      if (above.node->is_leaf()) return false;
      level.owner = tree_.cache->LoadChild(*above.node, above.child);
      level.node = level.owner.get();
      level.end = above.end;
    }
    const Node& node = *level.node;
    if (!node.is_leaf()) {
      level.child = node.ChildFor(key);
      level.end = std::min(level.end, node.EndOfChild(level.child, level.end));
    }
    const size_t child = levels_.emplace_back(std::move(level)).child;
    if (node.is_leaf()) {
      add(node.leaf);
    } else {
      std::for_each(node.children[child].buffer.rbegin(), node.children[child].buffer.rend(), add);
    }
  }
  return true;
}

void Finder::Visit(Source& source, std::string_view key, MessageFold& fold) {
  while (!source.segments.empty() && source.segments.front().last_key < key) {
    LeaveSegment(source);
    source.segments = source.segments.subspan(1);
  }
  if (!source.loaded && !source.segments.empty() && source.segments.front().first_key <= key &&
      BloomFilterMayHold(source.segments.front().bloom_filter, key)) {
    source.loaded = tree_.Load(source.segments, key, last_);
    source.position = source.loaded->LowerBound(key);
  }
  if (source.loaded) {
    // The segment's last key is not before `key`, so this stays inside the segment.
    const std::vector<Message>& messages = source.loaded->messages;
    int order = messages[source.position].key.compare(key);
    while (order < 0) order = messages[++source.position].key.compare(key);
    if (order == 0) fold.Offer(messages[source.position]);
  }
  if (!source.casts->empty() && source.casts->EndOfRangeHolding(key) != nullptr) fold.HideOlder();
}

// Messages that newer ones hide count as read too, since nobody will ever ask for them.
void Finder::LeaveSegment(Source& source) {
  const std::shared_ptr<const Segment> segment = std::move(source.loaded);
  if (!segment || !tree_.read_once) return;
  const auto count = std::ranges::upper_bound(segment->messages, last_, {}, &Message::key) -
                     std::ranges::lower_bound(segment->messages, first_, {}, &Message::key);
  tree_.Take(source.segments.front(), *segment, static_cast<uint32_t>(count));
}

void Finder::DropSourcesFrom(size_t first) {
  for (; sources_.size() > first; sources_.pop_back()) LeaveSegment(sources_.back());
}

}  // namespace epsfs
