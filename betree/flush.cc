#include "betree/flush.h"

#include <algorithm>

namespace epsfs {
namespace {

// A buffer is compacted above this many runs, since a query looks into every run on its way down.
constexpr size_t kMaxRuns = 8;
// A drain stops after this many nodes' worth of I/O, as writers may be waiting for the checkpoint.
constexpr uint64_t kMaxDrainNodes = 64;

// A flush takes time in proportion to all that its buffer holds. So a long run, such as late
// binding makes, enters the crown this many nodes' worth at a time.
constexpr uint64_t kNodesPerFeed = 4;
// Each leaf strands about half a block, so a leaf is cut no smaller than this unless it has to be.
constexpr uint64_t kLeastPieceBytes = 512 * kKiB;

bool Drains(const Buffer& buffer, Drain drain) {
  return Weight(buffer) > drain.buffer_weight || (drain.deletes && HasDeletes(buffer));
}

bool Drains(const Summary& below, Drain drain) {
  return below.fullest_buffer > drain.buffer_weight || (drain.deletes && below.has_deletes);
}

}  // namespace

bool Flusher::HasWork(const Node& crown, Drain drain) { return Drains(crown.Summarise(), drain); }

Drain Flusher::drain() const {
  return editor_.work_bytes() < kMaxDrainNodes * geometry_.node_bytes ? drain_ : Drain{};
}

bool Flusher::WantsFlush(const Node& parent, size_t child, std::string_view end) const {
  const Child& target = parent.children[child];
  if (Weight(target.buffer) > geometry_.node_bytes / 2 || Drains(target.buffer, drain()))
    return true;
  // A rangecast over the whole child frees all of its segments, and only nodes need to be read.
  return std::ranges::any_of(target.buffer, [&](const Run& run) {
    const std::string* cast_end = run.casts.EndOfRangeHolding(target.pivot);
    return cast_end != nullptr && *cast_end >= parent.EndOfChild(child, end);
  });
}

// A leaf splits into pieces of about half a node, which is as much as a full buffer holds. A flush
// of scattered overwrites then copies about one old byte for each new one.
size_t Flusher::PiecesFor(const Node& parent, size_t child) const {
  const Summary& summary = parent.children[child].summary;
  if (parent.height > 1) return DivideUp(summary.items, geometry_.fanout);
  if (summary.weight <= geometry_.node_bytes) return 1;
  const uint64_t piece_bytes = std::max(geometry_.node_bytes / 2, kLeastPieceBytes);
  return std::min(
      std::max(summary.weight / piece_bytes, DivideUp(summary.weight, geometry_.node_bytes)),
      summary.items);
}

// Nodes join only well below the size at which they split, or they would go back and forth.
bool Flusher::WantsJoin(const Node& parent, size_t child) const {
  const Child& left = parent.children[child];
  const Child& right = parent.children[child + 1];
  if (!left.draft && !right.draft) return false;
  const bool leaves = parent.height == 1;
  const uint64_t full = leaves ? geometry_.node_bytes : geometry_.fanout;
  const auto [least, most] = leaves ? std::minmax(left.summary.weight, right.summary.weight)
                                    : std::minmax(left.summary.items, right.summary.items);
  return least == 0 || (least <= full / 4 && least + most <= full - (full / 8));
}

void Flusher::Flush(Node& crown, Buffer runs) {
  crown_ = &crown;
  for (Run& run : runs) Feed(crown, std::move(run));
  RelieveChild(crown, 0, kEndOfKeys);
  while (crown.height > 1 && crown.children.front().summary.items == 1) {
    if (!editor_.LowerRoot(crown)) break;
  }
}

void Flusher::Feed(Node& crown, Run run) {
  std::span<SegmentRef> rest = run.segments;
  const auto take_piece = [&] {
    Run piece{.casts = std::exchange(run.casts, {})};
    for (uint64_t weight = 0; !rest.empty() && weight < kNodesPerFeed * geometry_.node_bytes;
         rest = rest.subspan(1)) {
      weight += piece.segments.emplace_back(std::move(rest.front())).weight;
    }
    return piece;
  };
  editor_.Append(crown.children.front().buffer, take_piece());
  while (!rest.empty()) {
    RelieveChild(crown, 0, kEndOfKeys);
    // What is left of the last piece is the newest run, unless a compaction has merged it.
    Buffer& buffer = crown.children.front().buffer;
    if (buffer.empty() || !buffer.back().From(rest.front().first_key).empty())
      buffer.emplace_back();
    buffer.back().Extend(take_piece());
  }
}

void Flusher::Relieve(Node& node, std::string_view end) {
  PrefetchChildren(revision_.cache(), node, [&](size_t child) {
    return WantsFlush(node, child, end) || Drains(node.children[child].summary, drain());
  });
  for (size_t child = 0; child < node.children.size(); ++child) RelieveChild(node, child, end);
  if (drain_.for_space) editor_.GatherSmallChildren(node);
  JoinSmallChildren(node);
  // Segments are written last, so that messages which went further down are not written here first.
  revision_.WriteSegments(node, copies_);
}

void Flusher::RelieveChild(Node& parent, size_t child, std::string_view end) {
  bool descended = false;
  // A child that cannot split takes no more messages, or a later flush would outgrow the reserve.
  while (SplitIfLarge(parent, child) && WantsFlush(parent, child, end) &&
         editor_.Flush(parent, child, drain_.for_space)) {
    Descend(parent, child, end);
    descended = true;
  }
  if (!descended && Drains(parent.children[child].summary, drain()) &&
      editor_.Open(parent, child)) {
    Descend(parent, child, end);
    SplitIfLarge(parent, child);
  }
  while (parent.children[child].buffer.size() > kMaxRuns) {
    if (!editor_.Compact(parent, child)) break;
  }
}

void Flusher::Descend(Node& parent, size_t child, std::string_view end) {
  Child& target = parent.children[child];
  if (target.draft->is_leaf()) return;
  Relieve(*target.draft, parent.EndOfChild(child, end));
  target.summary = target.draft->Summarise();
}

// Returns false if the child is still too large.
bool Flusher::SplitIfLarge(Node& parent, size_t child) {
  const size_t pieces = PiecesFor(parent, child);
  if (pieces < 2) return true;
  if (&parent != crown_) return editor_.Split(parent, child, pieces);
  if (!editor_.RaiseRoot(parent)) return false;
  Child& top = parent.children.front();
  const bool split = editor_.Split(*top.draft, 0, pieces);
  top.summary = top.draft->Summarise();
  return split;
}

void Flusher::JoinSmallChildren(Node& node) {
  for (size_t child = 0; child + 1 < node.children.size();) {
    if (!WantsJoin(node, child) || !editor_.Join(node, child)) {
      ++child;
      continue;
    }
    Child& joined = node.children[child];
    JoinSmallChildren(*joined.draft);
    joined.summary = joined.draft->Summarise();
  }
}

}  // namespace epsfs
