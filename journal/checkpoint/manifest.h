// The manifest is the segment that a superblock points to, and leads to all that a checkpoint
// holds.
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
  static Manifest Read(const Pointer& pointer, const Geometry& geometry, SegmentReader& reader);
  // For a repair, which reads the catalog itself and makes a new space map. If the manifest is
  // lost, it has the superblock's roots.
  static std::optional<Manifest> ReadRoots(const Superblock& superblock, SegmentReader& reader);

  // Writes it, the catalog if that has no pointer, and the changed pages of the space map, and
  // makes `superblock` lead to it. Returns the pages that they replace.
  std::vector<Pointer> Write(SegmentWriter& writer, Superblock& superblock);
  // The catalog and the pages of the space map, which the map does not cover.
  std::vector<Pointer> parts() const;

  PerIndex<Pointer> crowns;
  Losses losses;            // Empty, unless a repair is unfinished.
  Pointer catalog_pointer;  // None until there has been a snapshot.
  std::shared_ptr<const Catalog> catalog = std::make_shared<Catalog>();
  SpaceMap space_map;
};

}  // namespace epsfs
