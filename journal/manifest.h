// The manifest is the segment that a superblock points to, and leads to all that a checkpoint
// holds.
//
//   pointer to the metadata tree's crown, pointer to the data tree's, the space map's directory
#pragma once

#include "journal/batch.h"
#include "storage/space_map.h"

namespace epsfs {

struct Manifest {
  static Manifest Read(const Pointer& pointer, const Geometry& geometry, SegmentReader& reader);

  // Writes it and the changed pages of the space map, and adds the pages they replace to
  // `replaced`.
  Pointer Write(SegmentWriter& writer, CheckpointNumber number, std::vector<Pointer>& replaced);

  PerIndex<Pointer> crowns;
  SpaceMap space_map;
};

}  // namespace epsfs
