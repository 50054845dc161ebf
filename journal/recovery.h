// Recovery, in the paper's two passes. The first finds where the log ends and reserves the space of
// the segments that it binds; the second replays it into memory. Neither writes, except to heal a
// bad copy, so a crash in recovery is harmless, and a read-only volume can be recovered too.
#pragma once

#include "journal/checkpoint/manifest.h"
#include "journal/log/commit_mark.h"
#include "journal/log/log.h"
#include "journal/memory/live_state.h"

namespace epsfs {

// Reads the crowns, or those of the restore point, and claims the space that the checkpoint uses.
std::shared_ptr<const Version> OpenCheckpoint(const Superblock& superblock,
                                              const Manifest& manifest, SegmentReader& reader,
                                              Allocator& allocator);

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
  uint64_t lost_bindings = 0;  // How many of those FindEnd met.

 private:
  // Refuses the volume or, in a repair, notes that synced changes are given up.
  void GiveUpSyncedChanges(std::string_view damage) const;
};

}  // namespace epsfs
