// Recovery, in the paper's two passes. FindEnd finds where the log ends, and claims the space of
// the segments that the log binds. Replay then applies the log in memory. Neither pass writes,
// except to heal a bad copy, so a crash is harmless and a read-only volume can be recovered too.
#pragma once

#include "journal/checkpoint/losses.h"
#include "journal/log/commit_mark.h"
#include "journal/log/log.h"
#include "journal/memory/live_state.h"

namespace epsfs {

struct Recovery {
  // Returns the end of the last whole group. Throws EIO if groups that were durable are damaged.
  LogPosition FindEnd();
  // Returns how many groups it replayed.
  uint64_t Replay(LogPosition end, LiveState& state, const StoreReader& reader) const;

  Device& device;
  const Environment& environment;
  const Superblock& superblock;
  const CommitMark mark;
  SegmentReader& segments;
  Allocator& allocator;
  // Given for a repair, which cuts off a damaged log and leaves out bound segments that are lost.
  Losses* losses = nullptr;
  uint64_t lost_bindings = 0;  // How many lost segments FindEnd met, in a repair.

 private:
  // Refuses the volume or, in a repair, notes that synced changes are given up.
  void GiveUpSyncedChanges(std::string_view damage) const;
};

}  // namespace epsfs
