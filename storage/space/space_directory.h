// The directory says where each page of the space map is. It has one of two forms.
//
// A *flat* directory lies whole in the manifest, so it has few and large regions, and it has no
// summaries, so opening the volume reads every page. A *paged* directory needs kPagedSpaceMap. It
// has a summary of each region, and is cut into directory pages, which are written only when they
// change. Opening the volume reads those, and no page of a region.
//
//   flat:    varint bytes per region, varint count, each: varint region number, pointer
//   paged:   varint 0, varint bytes per region, varint regions per directory page,
//            varint count, each: varint number of a directory page, pointer
//   directory page, for each region that has a page:
//            varint region number, pointer, varint blocks occupied, varint blocks in largest hole
#pragma once

#include <absl/container/btree_map.h>

#include <map>
#include <set>

#include "storage/segment_writer.h"
#include "storage/space/space_layout.h"
#include "storage/space/space_page.h"

namespace epsfs {

// Not thread-safe.
class SpaceDirectory {
 public:
  using Entries = absl::btree_map<uint64_t, RegionEntry>;  // By the region's number.

  // An empty directory.
  explicit SpaceDirectory(SpaceLayout layout) : layout_(layout) {}
  // Decodes the manifest's part of a directory, and reads the directory pages, if it has any.
  SpaceDirectory(const Geometry& geometry, Decoder& in, SegmentReader& reader);

  // Changes a region's entry, and returns the page that it had. An entry with no page is removed.
  Pointer Replace(uint64_t region, const RegionEntry& entry);
  // Writes the changed directory pages, and encodes the manifest's part. Returns the directory
  // pages that were replaced.
  std::vector<Pointer> Save(SegmentWriter& writer, CheckpointNumber birth, Encoder& out);

  const SpaceLayout& layout() const { return layout_; }
  const Entries& entries() const { return entries_; }
  // The pages of the regions, and then those of the directory.
  std::vector<Pointer> pages() const;
  // An upper bound on one copy of the directory and of all the regions' pages.
  uint64_t raw_bytes() const;

 private:
  void DecodeDirectoryPage(uint64_t number, std::string_view raw, const Geometry& geometry);
  std::string EncodeDirectoryPage(uint64_t number) const;
  // What an entry and its page count for in raw_bytes.
  uint64_t CostOf(const Pointer& page) const;

  SpaceLayout layout_;
  Entries entries_;
  uint64_t entry_bytes_ = 0;  // The cost of all entries.
  std::map<uint64_t, Pointer> directory_pages_;
  std::set<uint64_t> changed_directory_pages_;
};

// Writes pages side by side, in two copies.
std::vector<Pointer> WritePages(SegmentWriter& writer, std::span<const std::string> raws,
                                CheckpointNumber birth);

}  // namespace epsfs
