// A set of byte offsets on a volume, such as the free space or the space that a checkpoint uses.
#pragma once

#include <absl/container/btree_map.h>

#include <algorithm>
#include <cstdint>
#include <optional>
#include <vector>

#include "storage/pointer.h"

namespace epsfs {

inline constexpr Extent kEverywhere{.offset = 0, .bytes = UINT64_MAX};

// Kept as extents that neither overlap nor touch. A B-tree holds them in a third of the memory of
// boost::icl::interval_set, and adds them four times as fast. Not thread-safe.
class ExtentSet {
 public:
  // Returns the extent merged with those of the set that it overlaps or touches.
  Extent Add(Extent extent);
  void Remove(Extent extent);
  // Adds all extents of the pointer. Returns false, and adds none, if the set has the first.
  bool AddIfNew(const Pointer& pointer);

  std::optional<Extent> Holding(uint64_t offset) const;
  // Returns the first extent of the set that ends after `offset`, cut to start no earlier.
  std::optional<Extent> From(uint64_t offset) const;
  bool Covers(Extent extent) const;
  bool Overlaps(Extent extent) const;
  bool empty() const { return starts_.empty(); }
  // The number of extents.
  size_t size() const { return starts_.size(); }
  // Takes time in proportion to the number of extents.
  uint64_t bytes() const;

  // The parts of the set that lie within `bounds`, in order.
  std::vector<Extent> PartsIn(Extent bounds) const;
  // Visits the parts of the set that lie within `bounds`, in order.
  void ForEachIn(Extent bounds, const auto& visit) const {
    for (auto it = starts_.upper_bound(bounds.offset);
         it != starts_.end() && it->second < bounds.end(); ++it) {
      visit(
          Extent::Between(std::max(it->second, bounds.offset), std::min(it->first, bounds.end())));
    }
  }

 private:
  absl::btree_map<uint64_t, uint64_t> starts_;  // Maps each extent's end to its start.
};

}  // namespace epsfs
