// How a space map divides the volume into regions, and its directory into pages.
#pragma once

#include <algorithm>
#include <bit>

#include "storage/geometry.h"
#include "storage/pointer.h"

namespace epsfs {

// A new volume of this size or more gets a paged map, which epsfs 0.1 cannot open.
inline constexpr uint64_t kLeastPagedVolumeBytes = 4096 * kGiB;

struct SpaceLayout {
  // Opening a volume reads every page that the manifest lists, perhaps with a seek for each. So in
  // either layout, the manifest lists about this many at most.
  static constexpr uint64_t kPagesInManifest = 256;

  static SpaceLayout Flat(const Geometry& geometry) {
    const uint64_t share_bytes = DivideUp(geometry.volume_bytes, kPagesInManifest);
    return {.region_bytes = RoundUp(std::max(share_bytes, 64 * geometry.node_bytes), kBlockBytes)};
  }
  // Regions have 1 GiB up to a volume of 128 TiB, which makes pages of about 10 KiB.
  static SpaceLayout Paged(const Geometry& geometry) {
    constexpr uint64_t kRegionsPerPage = 512;
    const uint64_t share_bytes =
        DivideUp(geometry.volume_bytes, kPagesInManifest * kRegionsPerPage);
    return {.region_bytes = std::max(std::bit_ceil(share_bytes), kGiB),
            .regions_per_directory_page = kRegionsPerPage};
  }
  // The layout that a new volume gets.
  static SpaceLayout For(const Geometry& geometry) {
    return geometry.volume_bytes >= kLeastPagedVolumeBytes ? Paged(geometry) : Flat(geometry);
  }

  bool paged() const { return regions_per_directory_page != 0; }
  Extent BoundsOf(uint64_t region) const {
    return {.offset = region * region_bytes, .bytes = region_bytes};
  }

  // A multiple of the block size, except in a flat map that epsfs 0.1 wrote.
  uint64_t region_bytes = 0;
  uint64_t regions_per_directory_page = 0;  // 0 if the directory is flat.
};

}  // namespace epsfs
