// The volume is cut into *regions* of equal size, and the space map has a *page* for each region
// that is in use. A page is a segment that lists the region's used extents, in order:
//
//   each extent: varint gap after the previous one or the region's start, varint size
#pragma once

#include <span>
#include <string>
#include <vector>

#include "storage/segment_reader.h"

namespace epsfs {

// Extents in order, of which no two overlap or touch.
using SortedExtents = std::vector<Extent>;

// What the allocator needs to know of a region whose page it has not read.
struct RegionSummary {
  static RegionSummary Of(const SortedExtents& used, Extent region);

  friend bool operator==(const RegionSummary&, const RegionSummary&) = default;

  uint64_t occupied_bytes = 0;  // Of the blocks that any used extent touches.
  uint64_t largest_hole_bytes = 0;
};

// A region's entry in the directory of the space map.
struct RegionEntry {
  Pointer page;  // Empty if nothing in the region is used.
  RegionSummary summary;
};

std::string EncodePage(const SortedExtents& used, Extent region);
// Throws EIO unless the bytes are a page of that region.
SortedExtents DecodePage(std::string_view raw, Extent region);

// Reads the pages, several at a time. Throws EIO, and says how to mend the map, if one is lost.
std::vector<std::string> ReadPages(SegmentReader& reader, std::span<const Pointer> pages);
// As many of the first pages as are worth having in memory at once: one at least.
std::span<const Pointer> FirstPagesOf(std::span<const Pointer> pages);

// Adds an extent that starts no earlier than the last one, and joins the two if they meet.
void AppendExtent(SortedExtents& extents, Extent extent);
// The whole blocks of `bounds` that no extent of `used` touches.
SortedExtents HolesBetween(const SortedExtents& used, Extent bounds);

}  // namespace epsfs
