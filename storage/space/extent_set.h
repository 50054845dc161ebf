// Stretches of a volume, to the byte.
#pragma once

#include <absl/container/btree_map.h>

#include <algorithm>
#include <cstdint>
#include <optional>

#include "storage/pointer.h"

namespace epsfs {

inline constexpr Extent kEverywhere{.offset = 0, .bytes = UINT64_MAX};

// A set of bytes, kept as extents that neither overlap nor touch. Not thread-safe.
class ExtentSet {
 public:
  // Returns the extent of the set that now holds it.
  Extent Add(Extent extent);
  void Remove(Extent extent);
  // Adds every copy. False, and no change, if the set has the first extent already.
  bool AddIfNew(const Pointer& pointer);

  std::optional<Extent> Holding(uint64_t offset) const;
  // The first stretch of the set from `offset` on.
  std::optional<Extent> From(uint64_t offset) const;
  bool Covers(Extent extent) const;
  bool Overlaps(Extent extent) const;
  // It adds them up anew each time.
  uint64_t bytes() const;

  // Visits the parts of the set that lie within `window`, in order.
  template <typename Visit>
  void ForEachIn(Extent window, const Visit& visit) const {
    for (auto it = starts_.upper_bound(window.offset);
         it != starts_.end() && it->second < window.end(); ++it) {
      visit(
          Extent::Between(std::max(it->second, window.offset), std::min(it->first, window.end())));
    }
  }

 private:
  absl::btree_map<uint64_t, uint64_t> starts_;  // Of each extent, by its end.
};

}  // namespace epsfs
