// The one operation behind every flush, compaction and split: many runs in, one for each child out.
//
// It reads as little as it can. A segment under a newer rangecast is dropped unread (leaf pruning,
// and Pac-Man), and one that nothing else reaches into is handed on by pointer.
#pragma once

#include <functional>
#include <span>
#include <vector>

#include "betree/run.h"

namespace epsfs {

struct MergeOptions {
  // Each starts another run of the output.
  std::span<const std::string_view> pivots;
  // Nothing older exists, so deletes and rangecasts end here, and patches become inserts.
  bool into_leaf = false;
  // Copies the short stretches at a leaf's ends too. Each stretch strands about a block of free
  // space, in the blocks that it shares with what is gone.
  bool pack = false;
  uint64_t segment_bytes = 0;
  // Returns the segments, in the order asked for.
  std::function<std::vector<std::shared_ptr<const Segment>>(std::span<const SegmentRef* const>)>
      load;
};

struct Merged {
  std::vector<Run> runs;         // Their new segments are resident.
  std::vector<Pointer> dropped;  // The input's segments that the output does not use.
  uint64_t pruned_segments = 0;
  uint64_t devoured_messages = 0;
  uint64_t read_weight = 0;
};

// `inputs` come oldest first, and are left as they are.
Merged Merge(std::span<const Run* const> inputs, const MergeOptions& options);

}  // namespace epsfs
