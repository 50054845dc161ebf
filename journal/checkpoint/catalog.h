// The catalog lists a volume's snapshots. Each is the crowns of one checkpoint. A segment is in
// every tree from its birth until it is dropped, so nothing counts references: whatever was born by
// the newest snapshot's checkpoint is kept when the live trees drop it.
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

  // Its position. Throws ENOENT.
  size_t Find(std::string_view name) const;
  bool Has(std::string_view name) const;
  // Gives it an id.
  void Add(Entry entry);
  CheckpointNumber newest_checkpoint() const {
    return entries.empty() ? CheckpointNumber{} : entries.back().checkpoint;
  }
  // A newest entry with no name is where the volume goes back to when it is opened. Null if none.
  const Entry* restore_point() const {
    return !entries.empty() && entries.back().name.empty() ? &entries.back() : nullptr;
  }
  bool IsLost(const Pointer& pointer) const {
    return lost_segments.contains({pointer.address(), pointer.checksum});
  }

  std::vector<Entry> entries;  // Oldest first.
  uint32_t last_id = 0;
  // Those that a repair has told of, and left in the snapshots that hold them.
  std::set<std::pair<uint64_t, uint64_t>> lost_segments;
};

}  // namespace epsfs
