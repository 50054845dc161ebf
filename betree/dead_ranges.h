// Finds the ranges in which a scan has to step over many dead keys. A dead key is one whose newest
// message is a delete. A rangecast over such a range changes no value, and lets scans jump it.
#pragma once

#include "betree/query.h"

namespace epsfs {

// Fewer dead keys in a row cost less than the rangecast that would replace them.
inline constexpr size_t kMinDeadKeys = 8;

struct DeadRanges {
  std::vector<KeyRange> ranges;  // None of them holds a live key.
  size_t steps = 0;              // How many keys, live or dead, the search looked at.
  std::string end;               // Where the search stopped.
  // The node or segment that stopped the search by not being in the cache, if one did.
  std::optional<Pointer> missing;
  Cache::Kind missing_kind = Cache::Kind::kSegment;
};

// Searches `range` in the runs `newer`, newest first, and in the tree beneath them. The search uses
// only what is in the cache. It stops at the end of a leaf, after `most_steps`, or once it has met
// clearly more live keys than dead ones.
DeadRanges FindDeadRanges(TreeView tree, std::span<const Run> newer, const KeyRange& range,
                          size_t most_steps);

}  // namespace epsfs
