#include "betree/editor.h"

#include <algorithm>

#include "base/error.h"
#include "base/ranges.h"

namespace epsfs {
namespace {

// What one more extent, or one less, can add to both copies of the space map.
constexpr uint64_t kSpaceMapBytesPerSegment = 32;

// The oldest part of a buffer: some whole runs or, if the oldest is too heavy, its first segments.
struct Portion {
  size_t whole_runs = 0;
  Run part;  // Has all of its run's rangecasts, since they are older than the run's segments.
};

Portion OldestPortion(const Buffer& buffer, uint64_t most_weight) {
  Portion portion;
  uint64_t weight = 0;
  while (portion.whole_runs < buffer.size() &&
         (weight += buffer[portion.whole_runs].weight()) <= most_weight) {
    ++portion.whole_runs;
  }
  if (portion.whole_runs > 0) return portion;
  portion.part.casts = buffer.front().casts;
  weight = 0;
  for (const SegmentRef& segment : buffer.front().segments) {
    if (weight >= most_weight) break;
    portion.part.segments.push_back(segment);
    weight += segment.weight;
  }
  return portion;
}

void Remove(const Portion& portion, Buffer& buffer) {
  if (portion.whole_runs == 0) {
    Run& run = buffer.front();
    run.casts = {};
    run.segments.erase(run.segments.begin(),
                       run.segments.begin() + std::ssize(portion.part.segments));
  }
  const size_t gone = buffer.front().empty() ? 1 : portion.whole_runs;
  buffer.erase(buffer.begin(), buffer.begin() + static_cast<ptrdiff_t>(gone));
}

bool RemovesMoreThanItCopies(std::span<const Run* const> inputs, const Merged& merged) {
  uint64_t copied_weight = 0;
  for (const SegmentRef& ref : merged.runs.front().segments) {
    if (ref.resident) copied_weight += ref.weight;
  }
  return Sum(inputs, &Run::weight) >= Weight(merged.runs) + copied_weight;
}

// Where each piece after the first starts, as a position among the node's children or segments.
std::vector<size_t> ChooseCuts(const Node& node, size_t pieces) {
  const size_t items = node.is_leaf() ? node.leaf.segments.size() : node.children.size();
  const uint64_t total = node.is_leaf() ? node.leaf.weight() : items;
  std::vector<size_t> cuts;
  uint64_t before = 0;
  for (size_t i = 1; i < items && cuts.size() + 1 < pieces; ++i) {
    before += node.is_leaf() ? node.leaf.segments[i - 1].weight : 1;
    if (before * pieces >= total * (cuts.size() + 1)) cuts.push_back(i);
  }
  if (cuts.empty() && items > 1) cuts.push_back(items - 1);
  return cuts;
}

template <typename Item>
std::vector<Item> TakeTail(std::vector<Item>& items, size_t from) {
  const auto first = items.begin() + static_cast<ptrdiff_t>(std::min(from, items.size()));
  std::vector<Item> tail(std::make_move_iterator(first), std::make_move_iterator(items.end()));
  items.erase(first, items.end());
  return tail;
}

}  // namespace

// Runs the part of a step that reads, and so may meet damage. That part must change no messages.
bool Editor::Attempt(const auto& step) {
  try {
    return step();
  } catch (const Error& error) {
    if (!std::exchange(met_damage_, true)) {
      environment_.log(fmt::format("leaving messages buffered: {}", error.what()));
    }
    return false;
  }
}

Merged Editor::MergeRuns(std::span<const Run* const> inputs, MergeOptions options) {
  options.segment_bytes = geometry_.segment_bytes;
  options.kept = revision_.kept();
  options.load = [this](auto refs) { return revision_.Load(refs); };
  return Merge(inputs, options);
}

bool Editor::MergeIntoLeaf(std::span<const Run* const> inputs, bool for_space, Merged& merged) {
  if (for_space) {
    merged = MergeRuns(inputs, {.into_leaf = true, .pack = true});
    const bool copies_snapshot = std::ranges::any_of(
        merged.dropped, [&](const Pointer& pointer) { return revision_.IsKept(pointer); });
    if (!copies_snapshot && Afford(inputs, merged, reserves_.LeftByOrdinaryStep())) return true;
  }
  merged = MergeRuns(inputs, {.into_leaf = true});
  if (for_space && CopiesMoreThanItFrees(merged)) return false;
  const uint64_t spare_bytes =
      RemovesMoreThanItCopies(inputs, merged) ? 0 : reserves_.LeftByOrdinaryStep();
  return Afford(inputs, merged, std::max(spare_bytes, SpareForCopying(merged)));
}

uint64_t Editor::SpareFor(const Pointer& replaced, uint64_t spare_bytes) const {
  if (!revision_.IsKept(replaced)) return spare_bytes;
  return std::max(spare_bytes, reserves_.LeftByStepOverSnapshot(revision_.set_aside_bytes()));
}

// Whether the merge replaces segments that a snapshot keeps, and frees less than it writes.
bool Editor::CopiesMoreThanItFrees(const Merged& merged) const {
  bool copies = false;
  uint64_t freed_bytes = 0;
  for (const Pointer& pointer : merged.dropped) {
    copies |= revision_.IsKept(pointer);
    if (!revision_.IsKept(pointer)) freed_bytes += pointer.raw_bytes;
  }
  return copies && Times(copies_, freed_bytes) < UnwrittenBytes(merged.runs, copies_);
}

uint64_t Editor::SpareForCopying(const Merged& merged) const {
  if (!CopiesMoreThanItFrees(merged)) return 0;
  return reserves_.LeftByStepThatCopiesSnapshot(revision_.set_aside_bytes());
}

// Whatever a draft holds has its space reserved, so a step pays only for what it adds.
bool Editor::Afford(std::span<const Run* const> inputs, const Merged& merged,
                    uint64_t spare_bytes) {
  const auto reserved_bytes = Sum(inputs, [&](auto* run) { return run->unwritten_bytes(copies_); });
  for (const Pointer& pointer : merged.dropped) spare_bytes = SpareFor(pointer, spare_bytes);
  const uint64_t added_bytes = SaturatingSub(UnwrittenBytes(merged.runs, copies_), reserved_bytes);
  return revision_.Afford(
      added_bytes + kPaddingBytes + (merged.dropped.size() * kSpaceMapBytesPerSegment),
      spare_bytes);
}

void Editor::Accept(const Merged& merged) {
  for (const Pointer& pointer : merged.dropped) revision_.Drop(Cache::Kind::kSegment, pointer);
  stats_.pruned_segments += merged.pruned_segments;
  stats_.devoured_messages += merged.devoured_messages;
  work_bytes_ += (2 * merged.read_weight) + geometry_.segment_bytes;
}

void Editor::Append(Buffer& buffer, Run run) {
  if (run.empty()) return;
  if (!run.casts.empty()) {
    for (Run& older : buffer) {
      std::erase_if(older.segments, [&](const SegmentRef& ref) {
        if (!run.casts.Covers(ref.first_key, ref.last_key)) return false;
        if (!ref.resident) revision_.Drop(Cache::Kind::kSegment, ref.pointer);
        ++stats_.pruned_segments;
        stats_.devoured_messages += ref.count;
        return true;
      });
    }
  }
  // Runs of rangecasts with no messages between them can be merged into one set.
  for (; !buffer.empty() && buffer.back().segments.empty(); buffer.pop_back()) {
    stats_.devoured_messages += buffer.back().casts.AddClipped(run.casts);
    run.casts = std::move(buffer.back().casts);
  }
  std::erase_if(buffer, [](const Run& older) { return older.empty(); });
  buffer.push_back(std::move(run));
}

bool Editor::Open(Node& parent, size_t child) {
  return Attempt(
      [&] { return revision_.Open(parent, child, SpareFor(parent.children[child].pointer, 0)); });
}

void Editor::GatherSmallChildren(Node& parent) {
  const auto wanted = [&](size_t child) {
    const Pointer& pointer = parent.children[child].pointer;
    return pointer && TotalBytes(pointer.primary) < kBlockBytes && !revision_.IsKept(pointer);
  };
  PrefetchChildren(revision_.cache(), parent, wanted);
  for (size_t child = 0; child < parent.children.size(); ++child) {
    if (!wanted(child)) continue;
    Attempt([&] { return revision_.Open(parent, child, reserves_.LeftByOrdinaryStep()); });
  }
}

bool Editor::Flush(Node& parent, size_t child, bool for_space) {
  Child& target = parent.children[child];
  const bool deletes = HasDeletes(target.buffer);
  const Portion portion = OldestPortion(target.buffer, geometry_.node_bytes);
  std::vector<const Run*> inputs = AddressesOf(std::span(target.buffer).first(portion.whole_runs));
  if (inputs.empty()) inputs.push_back(&portion.part);
  uint64_t weight = 0;
  for (const Run* input : inputs) weight += Sum(input->segments, &SegmentRef::weight);

  Merged merged;
  if (!Attempt([&] {
        if (!revision_.Open(parent, child,
                            SpareFor(target.pointer, deletes ? 0 : reserves_.LeftByOrdinaryStep())))
          return false;
        const Node& node = *target.draft;
        if (node.is_leaf()) {
          inputs.insert(inputs.begin(), &node.leaf);
          return MergeIntoLeaf(inputs, for_space, merged);
        }
        std::vector<std::string_view> pivots;
        for (size_t i = 1; i < node.children.size(); ++i) pivots.push_back(node.children[i].pivot);
        merged = MergeRuns(inputs, {.pivots = pivots});
        return Afford(inputs, merged,
                      deletes ? reserves_.LeftByStepWithDeletes()
                              : std::max(reserves_.LeftByOrdinaryStep(), SpareForCopying(merged)));
      })) {
    return false;
  }

  Accept(merged);
  ++stats_.buffer_flushes;
  Remove(portion, target.buffer);
  Node& node = *target.draft;
  if (node.is_leaf()) {
    stats_.leaf_bytes += weight;
    node.leaf = std::move(merged.runs.front());
    revision_.WriteSegments(node, copies_);
  }
  for (size_t i = 0; i < node.children.size(); ++i) {
    Append(node.children[i].buffer, std::move(merged.runs[i]));
  }
  target.summary = node.Summarise();
  return true;
}

bool Editor::Compact(Node& parent, size_t child) {
  // Only runs of like weight are merged, so that a large one is not copied again and again.
  Buffer& buffer = parent.children[child].buffer;
  size_t first = buffer.size() - 2;
  uint64_t weight = Weight(std::span(buffer).subspan(first));
  while (first > 0 && buffer[first - 1].weight() <= 2 * weight &&
         weight + buffer[first - 1].weight() <= geometry_.node_bytes) {
    weight += buffer[--first].weight();
  }
  if (weight > geometry_.node_bytes) return false;

  const std::vector<const Run*> inputs = AddressesOf(std::span(buffer).subspan(first));
  Merged merged;
  if (!Attempt([&] {
        merged = MergeRuns(inputs, {});
        return Afford(inputs, merged,
                      std::max(reserves_.LeftByOrdinaryStep(), SpareForCopying(merged)));
      })) {
    return false;
  }
  Accept(merged);
  buffer.resize(first);
  Append(buffer, std::move(merged.runs.front()));
  return true;
}

bool Editor::Split(Node& parent, size_t child, size_t pieces) {
  if (!Open(parent, child)) return false;
  Child& first = parent.children[child];
  Node& node = *first.draft;
  const std::vector<size_t> cuts = ChooseCuts(node, pieces);
  std::vector<std::string_view> pivots;
  for (const size_t cut : cuts) {
    pivots.push_back(node.is_leaf() ? node.leaf.segments[cut].first_key : node.children[cut].pivot);
  }
  std::vector<Merged> divided;  // One for each run of the child's buffer, cut at the new pivots.
  if (cuts.empty() || !Attempt([&] {
        for (const Run* run : AddressesOf(first.buffer)) {
          divided.push_back(MergeRuns({&run, 1}, {.pivots = pivots}));
          if (!Afford({&run, 1}, divided.back(), 0)) return false;
        }
        return revision_.Afford(cuts.size() * 3 * kPaddingBytes, 0);
      })) {
    return false;
  }

  std::vector<Child> siblings(cuts.size());
  for (size_t i = cuts.size(); i-- > 0;) {
    siblings[i].pivot = pivots[i];
    siblings[i].draft = std::make_shared<Node>(Node{.height = node.height});
    siblings[i].draft->leaf.segments = TakeTail(node.leaf.segments, cuts[i]);
    siblings[i].draft->children = TakeTail(node.children, cuts[i]);
    siblings[i].summary = siblings[i].draft->Summarise();
  }
  first.summary = node.Summarise();
  first.buffer.clear();
  for (Merged& merged : divided) {
    Accept(merged);
    for (size_t i = 0; i < merged.runs.size(); ++i) {
      Append(i == 0 ? first.buffer : siblings[i - 1].buffer, std::move(merged.runs[i]));
    }
  }
  parent.children.insert(parent.children.begin() + static_cast<ptrdiff_t>(child) + 1,
                         std::move_iterator(siblings.begin()), std::move_iterator(siblings.end()));
  ++stats_.node_splits;
  return true;
}

bool Editor::Join(Node& parent, size_t child) {
  if (!Open(parent, child) || !Open(parent, child + 1)) return false;
  Child& left = parent.children[child];
  Child& right = parent.children[child + 1];
  left.draft->leaf.Extend(std::move(right.draft->leaf));
  std::ranges::move(right.draft->children, std::back_inserter(left.draft->children));
  left.summary = left.draft->Summarise();
  // The two buffers share no key, so any pairing of their runs keeps each key's order.
  left.buffer.resize(std::max(left.buffer.size(), right.buffer.size()));
  for (size_t i = 0; i < right.buffer.size(); ++i)
    left.buffer[i].Extend(std::move(right.buffer[i]));
  parent.children.erase(parent.children.begin() + static_cast<ptrdiff_t>(child) + 1);
  ++stats_.node_merges;
  return true;
}

bool Editor::RaiseRoot(Node& crown) {
  if (crown.height == kMaxHeight || !revision_.Afford(3 * kPaddingBytes, 0)) return false;
  Child& top = crown.children.front();
  const auto root = std::make_shared<Node>(Node{.height = crown.height++});
  Child& old_root = root->children.emplace_back();
  old_root.summary = top.summary;
  old_root.pointer = std::exchange(top.pointer, {});
  old_root.draft = std::exchange(top.draft, root);
  top.summary = root->Summarise();
  return true;
}

bool Editor::LowerRoot(Node& crown) {
  if (!Open(crown, 0)) return false;
  Child top = std::move(crown.children.front());
  crown.children = std::move(top.draft->children);
  --crown.height;
  for (Run& run : top.buffer) Append(crown.children.front().buffer, std::move(run));
  return true;
}

}  // namespace epsfs
