// The bytes that a checkpoint's trees use, kept on the volume so that opening it need not walk
// them. It is cut into pages by address, and a checkpoint rewrites only those that changed. The
// map does not cover its own pages, or it would have to describe where it is about to be written.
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

  // These throw EIO if the map says otherwise already.
  void Add(const Pointer& pointer);
  void Remove(const Pointer& pointer);
  void Remove(Extent extent);

  // Cuts the map into pages anew, if the volume has grown far. Returns the pages that this
  // replaces.
  std::vector<Pointer> Fit(const Geometry& geometry);
  // Writes the pages that changed, and encodes the directory. Returns the pages they replace.
  std::vector<Pointer> Save(SegmentWriter& writer, CheckpointNumber birth, Encoder& directory);

  const ExtentSet& used() const { return used_; }
  std::vector<Pointer> pages() const;
  // Of one copy of every page and the directory.
  uint64_t raw_bytes() const;

 private:
  void Touch(Extent extent);
  Extent WindowOf(uint64_t page) const {
    return {.offset = page * page_bytes_, .bytes = page_bytes_};
  }

  uint64_t page_bytes_;
  ExtentSet used_;
  std::map<uint64_t, Pointer> pages_;  // Those that cover nothing are left out.
  std::set<uint64_t> dirty_;
};

}  // namespace epsfs
