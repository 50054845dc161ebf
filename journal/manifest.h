// The manifest is the segment that a superblock points to, and leads to all that a checkpoint
// holds.
//
//   pointer to the metadata tree's crown, pointer to the data tree's, losses, the space map's
//   directory
#pragma once

#include "journal/losses.h"
#include "storage/space_map.h"
#include "storage/superblock.h"

namespace epsfs {

struct Manifest {
  static Manifest Read(const Pointer& pointer, const Geometry& geometry, SegmentReader& reader);
  // For a repair, which makes a new one. If the manifest is lost, it has the superblock's crowns.
  static std::optional<Manifest> ReadWithoutSpaceMap(const Superblock& superblock,
                                                     SegmentReader& reader);

  // Writes it and the changed pages of the space map, and makes `superblock` lead to it. Returns
  // the pages that they replace.
  std::vector<Pointer> Write(SegmentWriter& writer, Superblock& superblock);

  PerIndex<Pointer> crowns;
  Losses losses;  // Empty, unless a repair is unfinished.
  SpaceMap space_map;
};

}  // namespace epsfs
