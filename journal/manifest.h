// The manifest is the segment that a superblock points to, and leads to all that a checkpoint
// holds.
//
//   pointer to the metadata tree's crown, pointer to the data tree's, losses, the space map's
//   directory
#pragma once

#include "journal/losses.h"
#include "storage/space_map.h"

namespace epsfs {

struct Manifest {
  static Manifest Read(const Pointer& pointer, const Geometry& geometry, SegmentReader& reader);
  // For a repair, which makes a new one.
  static Manifest ReadWithoutSpaceMap(const Pointer& pointer, const Geometry& geometry,
                                      SegmentReader& reader);

  // Writes it and the changed pages of the space map, and adds the pages they replace to
  // `replaced`.
  Pointer Write(SegmentWriter& writer, CheckpointNumber number, std::vector<Pointer>& replaced);

  PerIndex<Pointer> crowns;
  Losses losses;  // Empty, unless a repair is unfinished.
  SpaceMap space_map;
};

}  // namespace epsfs
