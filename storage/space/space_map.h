// The space map lists the extents that a checkpoint uses, so that opening a volume need not walk
// its trees. The map is cut into pages by address, and a checkpoint rewrites only the changed
// pages. The map leaves out its own pages, or it would have to say where it is about to be written.
//
//   directory: varint bytes of volume per page, varint count, each: varint page number, pointer
//   page:      each extent: varint gap after the previous one or the page's start, varint size
#pragma once

#include <map>
#include <set>

#include "storage/segment_reader.h"
#include "storage/segment_writer.h"
#include "storage/space/extent_set.h"

namespace epsfs {

// Not thread-safe.
class SpaceMap {
 public:
  // An empty map.
  explicit SpaceMap(const Geometry& geometry);
  // Decodes a directory and reads its pages.
  SpaceMap(const Geometry& geometry, Decoder& directory, SegmentReader& reader);

  // These throw EIO if the space is already marked used (Add) or already free (Remove).
  void Add(const Pointer& pointer);
  void Remove(const Pointer& pointer);
  void Remove(Extent extent);

  // Switches to larger pages if the volume has grown enough. Returns the old pages, to be freed.
  std::vector<Pointer> Fit(const Geometry& geometry);
  // Writes the changed pages, and encodes the directory. Returns the old pages, to be freed.
  std::vector<Pointer> Save(SegmentWriter& writer, CheckpointNumber birth, Encoder& directory);

  const ExtentSet& used() const { return used_; }
  std::vector<Pointer> pages() const;
  // The size of one copy of all pages and of the directory, before compression.
  uint64_t raw_bytes() const;

 private:
  void MarkDirty(Extent extent);
  Extent BoundsOf(uint64_t page) const {
    return {.offset = page * page_bytes_, .bytes = page_bytes_};
  }

  uint64_t page_bytes_;
  ExtentSet used_;
  std::map<uint64_t, Pointer> pages_;  // By number. A page with no extent is left out.
  std::set<uint64_t> dirty_;
};

}  // namespace epsfs
