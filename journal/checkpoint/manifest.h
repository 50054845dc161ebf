// The manifest is the segment that a superblock points to. It leads to everything that a checkpoint
// holds: the two crowns, the catalog and the space map.
//
//   pointer to the metadata tree's crown, pointer to the data tree's, losses,
//   byte 1 and a pointer to the catalog, or byte 0; the space map's directory
#pragma once

#include <memory>

#include "journal/checkpoint/catalog.h"
#include "journal/checkpoint/losses.h"
#include "storage/space/space_map.h"
#include "storage/superblock.h"

namespace epsfs {

struct Manifest {
  // Reads the catalog and the directory of the space map too, but no page of a region.
  static Manifest Read(const Pointer& pointer, const Geometry& geometry, SegmentReader& reader);
  // Reads neither the catalog nor the space map, and so works on a damaged volume. If the manifest
  // is lost, this uses the superblock's spare copy of the roots. None if there is no such copy.
  static std::optional<Manifest> ReadRoots(const Superblock& superblock, SegmentReader& reader);

  // Writes the manifest, the space map's changed pages, and the catalog if `catalog_pointer` is
  // empty. Points `superblock` at the new manifest.
  void Write(SegmentWriter& writer, Superblock& superblock);

  PerIndex<Pointer> crowns;
  Losses losses;            // Empty, unless a repair is unfinished.
  Pointer catalog_pointer;  // None until there has been a snapshot.
  std::shared_ptr<const Catalog> catalog = std::make_shared<Catalog>();
  SpaceMap space_map;
};

}  // namespace epsfs
