// The holes that the allocator has in memory, and its choice among them. A *hole* is a run of whole
// blocks that are free.
#pragma once

#include <absl/container/btree_set.h>

#include "storage/space/extent_set.h"

namespace epsfs {

// Primaries fill the volume from its start and mirrors from its end, which keeps them far apart.
enum class Placement : uint8_t { kPrimary, kMirror };

// Not thread-safe. After std::bad_alloc, the index must not be used.
class HoleIndex {
 public:
  // A hole of `large_bytes` is worth a seek.
  explicit HoleIndex(uint64_t large_bytes) : large_bytes_(large_bytes) {}
  void SetLargeBytes(uint64_t bytes);

  // Add takes blocks that are in no hole, and Remove blocks that are all in one hole.
  void Add(Extent blocks);
  void Remove(Extent blocks);

  // The large hole that is nearest to the placement's end of the volume.
  std::optional<Extent> NearestLarge(Placement placement) const;
  // In order of preference: a part of NearestLarge, the tightest fit, and all of the largest hole.
  // There must be a hole.
  Extent Choose(uint64_t bytes, Placement placement) const;

  const ExtentSet& set() const { return holes_; }
  uint64_t bytes() const { return bytes_; }
  uint64_t largest_bytes() const { return by_size_.empty() ? 0 : by_size_.rbegin()->first; }

 private:
  void Index(Extent hole);
  void Unindex(Extent hole);

  uint64_t large_bytes_;
  ExtentSet holes_;
  absl::btree_set<std::pair<uint64_t, uint64_t>> by_size_;  // Each hole's size and offset.
  absl::btree_set<Extent> large_;
  uint64_t bytes_ = 0;
};

}  // namespace epsfs
