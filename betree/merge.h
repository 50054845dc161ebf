// Merges several runs into one run for each child. Every flush, compaction and split is a merge.
//
// A merge reads as little as it can. It drops a segment unread if a newer rangecast covers it (the
// paper's leaf pruning and Pac-Man), and reuses the pointer of a segment that nothing overlaps.
#pragma once

#include <functional>
#include <span>
#include <vector>

#include "betree/run.h"

namespace epsfs {

struct MergeOptions {
  // The output starts a new run at each of these keys.
  std::span<const std::string_view> pivots;
  // Nothing older exists, so deletes and rangecasts end here, and patches become inserts.
  bool into_leaf = false;
  // A merge into a leaf rewrites short sequences of segments that are adjacent on the device, but
  // not the first and last. `pack` rewrites those too, since each wastes about a block of space.
  bool pack = false;
  uint64_t segment_bytes = 0;
  // A snapshot holds the segments that were born up to this checkpoint. A copy of such a segment
  // takes its space a second time, so none is copied just to be tidy.
  CheckpointNumber kept{};
  // Returns the segments, in the order asked for.
  std::function<std::vector<std::shared_ptr<const Segment>>(std::span<const SegmentRef* const>)>
      load;
};

struct Merged {
  std::vector<Run> runs;         // The segments that the merge made are resident.
  std::vector<Pointer> dropped;  // The input's segments that the output does not use.
  uint64_t pruned_segments = 0;
  uint64_t devoured_messages = 0;
  uint64_t read_weight = 0;
};

// `inputs` come oldest first, and are left as they are.
Merged Merge(std::span<const Run* const> inputs, const MergeOptions& options);

}  // namespace epsfs
