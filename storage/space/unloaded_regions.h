// What the allocator remembers of each region whose holes it does not have in memory: enough to
// count the free space exactly, and to tell which region is worth loading.
#pragma once

#include <absl/container/btree_map.h>
#include <absl/container/btree_set.h>

#include <optional>

#include "storage/space/hole_index.h"

namespace epsfs {

struct UnloadedRegion {
  uint64_t free_bytes = 0;
  uint64_t largest_hole_bytes = 0;  // An estimate, which loading the region corrects.
  Extent undiscarded;               // Every hole outside this range has been discarded.
};

// Regions go by their numbers. Not thread-safe. After std::bad_alloc, the set must not be used.
class UnloadedRegions {
 public:
  // As for HoleIndex.
  explicit UnloadedRegions(uint64_t large_bytes) : large_bytes_(large_bytes) {}
  void SetLargeBytes(uint64_t bytes);

  // Adds the region, or replaces what is known of it.
  void Put(uint64_t number, UnloadedRegion region);
  void Erase(uint64_t number);

  const absl::btree_map<uint64_t, UnloadedRegion>& all() const { return regions_; }
  uint64_t free_bytes() const { return free_bytes_; }
  // The region with a large hole that is nearest to the placement's end of the volume.
  std::optional<uint64_t> NearestWithLargeHole(Placement placement) const;
  // The region with the largest hole, if that hole has at least `least_bytes`.
  std::optional<uint64_t> WithLargestHole(uint64_t least_bytes) const;

 private:
  void Unindex(uint64_t number, const UnloadedRegion& region);

  uint64_t large_bytes_;
  absl::btree_map<uint64_t, UnloadedRegion> regions_;
  // The size of the largest hole and the number, for each region that has free space.
  absl::btree_set<std::pair<uint64_t, uint64_t>> by_largest_hole_;
  absl::btree_set<uint64_t> with_large_hole_;
  uint64_t free_bytes_ = 0;
};

}  // namespace epsfs
