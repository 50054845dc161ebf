// Which space belongs to which snapshot. Nothing counts references: a segment is in every snapshot
// from its birth until the live tree dropped it. So each answer comes from a walk over only the
// nodes that changed between a snapshot and its neighbours.
//
// `position` is that of the snapshot in the catalog, and `live` has the crowns of the live trees.
#pragma once

#include "journal/checkpoint/checkpointer.h"

namespace epsfs {

// Space that includes the topmost nodes and segments which the snapshot shares with the next newer
// trees. A walk of the snapshot that stops at this space skips everything shared. The set also has
// space that only the newer trees use.
ExtentSet SpaceSharedWithNext(SegmentReader& reader, const Catalog& catalog, size_t position,
                              const PerIndex<Pointer>& live);
// The space that only this snapshot uses.
ExtentSet UniqueSpace(SegmentReader& reader, const Catalog& catalog, size_t position,
                      const PerIndex<Pointer>& live);

// Removes the snapshot, and frees what only it holds.
void RemoveSnapshot(SegmentReader& reader, CatalogEdit& edit, size_t position);
// Makes the snapshot's trees the live ones, removes later snapshots, and frees all that is newer.
void RestoreSnapshot(SegmentReader& reader, CatalogEdit& edit, size_t position);

}  // namespace epsfs
