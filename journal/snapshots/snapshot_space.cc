#include "journal/snapshots/snapshot_space.h"

#include <utility>

#include "betree/walk.h"

namespace epsfs {

ExtentSet SpaceSharedWithNext(SegmentReader& reader, const Catalog& catalog, size_t position,
                              const PerIndex<Pointer>& live) {
  ExtentSet met;
  for (const Pointer& crown :
       position + 1 < catalog.entries.size() ? catalog.entries[position + 1].crowns : live) {
    WalkPointers(reader, crown, [&](const Pointer& pointer) {
      return met.AddIfNew(pointer) && pointer.birth > catalog.entries[position].checkpoint;
    });
  }
  return met;
}

ExtentSet UniqueSpace(SegmentReader& reader, const Catalog& catalog, size_t position,
                      const PerIndex<Pointer>& live) {
  const ExtentSet shared = SpaceSharedWithNext(reader, catalog, position, live);
  const CheckpointNumber previous =
      position == 0 ? CheckpointNumber{} : catalog.entries[position - 1].checkpoint;
  ExtentSet unique;
  for (const Pointer& crown : catalog.entries[position].crowns) {
    WalkPointers(reader, crown, [&](const Pointer& pointer) {
      return pointer.birth > previous && !shared.Holding(pointer.address()) &&
             unique.AddIfNew(pointer);
    });
  }
  return unique;
}

void RemoveSnapshot(SegmentReader& reader, CatalogEdit& edit, size_t position) {
  UniqueSpace(reader, edit.catalog, position, edit.crowns)
      .ForEachIn(kEverywhere, [&](Extent extent) { edit.freed.Add(extent); });
  std::vector<Catalog::Entry>& entries = edit.catalog.entries;
  entries.erase(entries.begin() + static_cast<ptrdiff_t>(position));
  if (entries.empty()) edit.catalog.lost_segments.clear();
}

void RestoreSnapshot(SegmentReader& reader, CatalogEdit& edit, size_t position) {
  std::vector<Catalog::Entry>& entries = edit.catalog.entries;
  const auto discard = [&](const PerIndex<Pointer>& crowns) {
    for (const Pointer& crown : crowns) {
      WalkPointers(reader, crown, [&](const Pointer& pointer) {
        return pointer.birth > entries[position].checkpoint && edit.freed.AddIfNew(pointer);
      });
    }
  };
  discard(std::exchange(edit.crowns, entries[position].crowns));
  for (; entries.size() > position + 1; entries.pop_back()) discard(entries.back().crowns);
}

}  // namespace epsfs
