#include "storage/space/unloaded_regions.h"

#include <algorithm>

namespace epsfs {

void UnloadedRegions::SetLargeBytes(uint64_t bytes) {
  large_bytes_ = bytes;
  with_large_hole_.clear();
  for (auto it = by_largest_hole_.lower_bound({bytes, 0}); it != by_largest_hole_.end(); ++it) {
    with_large_hole_.insert(it->second);
  }
}

void UnloadedRegions::Put(uint64_t number, UnloadedRegion region) {
  region.largest_hole_bytes =
      std::min(std::max(region.largest_hole_bytes, kBlockBytes), region.free_bytes);
  UnloadedRegion& stored = regions_[number];
  Unindex(number, stored);
  stored = region;
  free_bytes_ += region.free_bytes;
  if (region.free_bytes != 0) by_largest_hole_.emplace(region.largest_hole_bytes, number);
  if (region.largest_hole_bytes >= large_bytes_) with_large_hole_.insert(number);
}

void UnloadedRegions::Erase(uint64_t number) {
  Unindex(number, regions_.at(number));
  regions_.erase(number);
}

void UnloadedRegions::Unindex(uint64_t number, const UnloadedRegion& region) {
  if (region.free_bytes == 0) return;
  free_bytes_ -= region.free_bytes;
  by_largest_hole_.erase({region.largest_hole_bytes, number});
  with_large_hole_.erase(number);
}

std::optional<uint64_t> UnloadedRegions::NearestWithLargeHole(Placement placement) const {
  if (with_large_hole_.empty()) return std::nullopt;
  return placement == Placement::kPrimary ? *with_large_hole_.begin() : *with_large_hole_.rbegin();
}

std::optional<uint64_t> UnloadedRegions::WithLargestHole(uint64_t least_bytes) const {
  if (by_largest_hole_.empty() || by_largest_hole_.rbegin()->first < least_bytes) {
    return std::nullopt;
  }
  return by_largest_hole_.rbegin()->second;
}

}  // namespace epsfs
