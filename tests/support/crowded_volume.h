// Makes a very large volume look full of small extents, for a test and for bench/space.cc. Only the
// space map is filled: it lists space that no tree uses, so a full fsck would take that space back.
#pragma once

#include <algorithm>
#include <string>

#include "base/error.h"
#include "journal/checkpoint/manifest.h"
#include "storage/checksum.h"

namespace epsfs {

// About as many as a GiB of source trees has.
inline constexpr uint64_t kCrowdedExtentsPerRegion = 2000;

// Each extent is followed by a hole of one to four blocks. The extents leave out the region's
// start, where the two copies of the region's page go.
inline SortedExtents CrowdedExtents(Extent region, uint64_t spared_bytes) {
  const uint64_t step =
      RoundDown((region.bytes - spared_bytes) / kCrowdedExtentsPerRegion, kBlockBytes);
  SortedExtents used;
  for (uint64_t i = 0; i < kCrowdedExtentsPerRegion; ++i) {
    used.push_back({.offset = region.offset + spared_bytes + (i * step),
                    .bytes = step - kBlockBytes - (i * 7919 % (4 * kBlockBytes))});
  }
  used.back() = Extent::Between(used.back().offset, region.end());
  return used;
}

// The volume must be new, with a paged map. Returns how many extents its map then has.
inline uint64_t CrowdVolume(Device& device, const Environment& environment) {
  constexpr uint64_t kCopyBytes = 16 * kKiB;
  // Stays free at each end, for the directory. It is less than a large hole.
  constexpr uint64_t kEndBytes = 15 * kMiB;
  Superblock superblock = ReadSuperblock(device);
  const Geometry& geometry = superblock.geometry;
  SegmentReader reader(device, environment, geometry);
  Manifest manifest = Manifest::Read(superblock.manifest, geometry, reader);
  const SpaceLayout layout = manifest.space_map.layout();
  if (!layout.paged() || !superblock.clean || manifest.catalog_pointer ||
      manifest.space_map.Verify() > kMiB) {
    Fail(EINVAL, "{} is not a new volume of 4 TiB or more", device.name());
  }
  Allocator allocator(geometry);
  manifest.space_map.StartAllocator(allocator);
  superblock.manifest.ForEachExtent([&](Extent extent) { allocator.Claim(extent); });
  const Extent filled =
      Extent::Between(geometry.segments_begin() + kEndBytes, geometry.segments_end() - kEndBytes);
  allocator.Claim(filled);
  superblock.checkpoint = Next(superblock.checkpoint);

  // A page is relative to its region, so all the inner regions have the same page.
  const SortedExtents used = CrowdedExtents(layout.BoundsOf(0), 2 * kCopyBytes);
  const std::string raw = EncodePage(used, layout.BoundsOf(0));
  const IoBuffer copies(2 * kCopyBytes);
  std::ranges::fill(copies.span(), '\0');
  for (const uint64_t at : {uint64_t{0}, kCopyBytes}) raw.copy(copies.data() + at, kCopyBytes);
  RegionEntry entry{.page = {.checksum = Checksum(raw),
                             .birth = superblock.checkpoint,
                             .raw_bytes = static_cast<uint32_t>(raw.size())},
                    .summary = RegionSummary::Of(used, layout.BoundsOf(0))};
  SpaceDirectory directory = manifest.space_map.directory();
  const uint64_t last = filled.end() / layout.region_bytes;
  for (uint64_t region = 1; region < last; ++region) {
    const uint64_t offset = layout.BoundsOf(region).offset;
    device.Write(offset, copies.span());
    entry.page.primary = {{.offset = offset, .bytes = raw.size()}};
    entry.page.mirror = {{.offset = offset + kCopyBytes, .bytes = raw.size()}};
    directory.Replace(region, entry);
  }
  manifest.space_map = SpaceMap(std::move(directory), reader);
  for (const uint64_t region : {uint64_t{0}, last}) {
    manifest.space_map.Add({.primary = {filled.Within(layout.BoundsOf(region))}});
  }

  Reservation reservation(allocator);
  SegmentWriter writer({device, allocator, environment.executor, superblock.codec}, reservation);
  manifest.Write(writer, superblock);
  writer.Finish();
  CommitSuperblock(device, superblock);
  return (last - 1) * used.size();
}

}  // namespace epsfs
