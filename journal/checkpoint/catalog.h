// The catalog lists a volume's snapshots. A snapshot is the two crowns of one checkpoint, with a
// name. See snapshot_space.h for the space that it keeps.
//
//   varint last id, varint count, each: string name, 16 bytes of UUID, signed varint seconds,
//       varint each: nanoseconds, id, checkpoint; pointers to the two crowns
//   varint count of lost segments, each: varint address, fixed64 checksum
#pragma once

#include <set>
#include <vector>

#include "journal/batch.h"
#include "journal/snapshot.h"
#include "storage/pointer.h"

namespace epsfs {

struct Catalog {
  struct Entry : Snapshot {
    CheckpointNumber checkpoint{};
    PerIndex<Pointer> crowns;
  };

  static Catalog Decode(std::string_view raw);
  std::string Encode() const;

  // The position of the snapshot in `entries`. Throws ENOENT.
  size_t Find(std::string_view name) const;
  bool Has(std::string_view name) const;
  // Appends the entry, and gives it an id that no other entry has.
  void Add(Entry entry);
  CheckpointNumber newest_checkpoint() const {
    return entries.empty() ? CheckpointNumber{} : entries.back().checkpoint;
  }
  // The last entry, if that has no name, or else null. Opening the volume rolls back to it.
  const Entry* restore_point() const {
    return !entries.empty() && entries.back().name.empty() ? &entries.back() : nullptr;
  }
  bool IsLost(const Pointer& pointer) const {
    return lost_segments.contains({pointer.address(), pointer.checksum});
  }

  std::vector<Entry> entries;  // Oldest first.
  uint32_t last_id = 0;
  // Address and checksum of each lost segment that a repair has reported and left in a snapshot.
  std::set<std::pair<uint64_t, uint64_t>> lost_segments;
};

}  // namespace epsfs
