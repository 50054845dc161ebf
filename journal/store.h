// The store: two ordered key-value indexes on a device, changed by atomic batches.
//
//   Store store(device, environment, {});
//   Batch batch;
//   batch.Insert(Index::kMetadata, "key", "value");
//   store.Apply(batch, Urgency::kGrow);                    // Readers see it at once.
//   store.Sync();                                          // Now it is durable.
//   store.reader().Get(Index::kMetadata, "key", value);
//
// After a crash the store holds a prefix of the batches that it accepted. The prefix covers every
// finished Sync, and every batch that is older than the commit interval.
#pragma once

#include <array>
#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "base/environment.h"
#include "base/units.h"
#include "journal/batch.h"
#include "journal/integrity/store_integrity.h"
#include "journal/maintenance.h"
#include "journal/snapshots/store_snapshots.h"
#include "journal/store_reader.h"
#include "storage/compression.h"
#include "storage/devices/device.h"
#include "storage/space/reserves.h"
#include "storage/space/space_layout.h"
#include "storage/uuid.h"

namespace epsfs {

struct FormatOptions {
  // May be the UUID of an earlier volume on the device: Format zeroes the log and both margins.
  Uuid uuid{};
  std::string label;  // Up to 255 bytes.
  Codec codec = Codec::kLz4;
  std::optional<Geometry> geometry;         // By default, the usual one for the device's size.
  std::optional<SpaceLayout> space_layout;  // By default, the usual one for the geometry.
};

struct StoreOptions {
  // For the root buffers, the log's buffers and the cache of nodes and segments. At least 64 KiB.
  uint64_t memory_bytes = 448 * kMiB;
  Duration commit_interval = std::chrono::seconds(1);
  // Never writes to the device. A log that needs replay is replayed in memory.
  bool read_only = false;
  bool replay = true;    // If false, a read-only store shows its last checkpoint.
  bool discard = false;  // Trims soon after space is freed, and on closing.
  // Without the log, a commit is a checkpoint, and may end later than the commit interval. That
  // suits a bulk load, which is then written once.
  bool logged = true;
  // For use after StoreIntegrity::Repair. Damage to the log then adds to the losses.
  bool repairing = false;
  // For OpenLoneSnapshot: the snapshot to show in place of the live trees.
  std::string snapshot;
};

struct SpaceReport {
  uint64_t total_bytes = 0;      // What an empty volume has available.
  uint64_t available_bytes = 0;  // What batches with Urgency::kGrow may still take.
};

// Counts since the store was opened.
struct StoreStats {
  uint64_t replayed_groups = 0;
  uint64_t log_groups = 0;
  uint64_t log_wraps = 0;
  uint64_t checkpoints = 0;
  uint64_t moves = 0;
  uint64_t bound_bytes = 0;        // Written by late binding.
  uint64_t bound_to_nothing = 0;   // Unbound segments deleted before they were written.
  uint64_t devoured_messages = 0;  // Eaten by Pac-Man, in the root buffer or further down.
  uint64_t pruned_segments = 0;    // Dropped unread under a rangecast.
  uint64_t leaf_bytes = 0;         // Of messages that were flushed into a leaf.
  uint64_t node_splits = 0;
  uint64_t node_merges = 0;
  uint64_t cache_hits = 0;
  uint64_t cache_misses = 0;
  uint64_t cache_evictions = 0;
  uint64_t region_loads = 0;  // Of a paged space map, by the allocator.
  uint64_t region_unloads = 0;
  uint64_t device_read_bytes = 0;
  uint64_t device_written_bytes = 0;
  uint64_t device_flushes = 0;
  uint64_t stalls = 0;  // Times that a writer waited for the background, or for room.
  Duration stalled_time{};
  std::array<uint64_t, kIndexCount> tree_height{};  // 1 for a single leaf.
  // The rest describe this moment, and are not totals.
  uint64_t holes_in_memory = 0;
  uint64_t unbound_segments = 0;
  bool checkpointing = false;
};

struct Engine;

// Thread-safe.
class Store {
 public:
  // Makes an empty store on the device, durably.
  static void Format(Device& device, const Environment& environment, const FormatOptions& options);

  // Recovers the store. Throws, with nothing changed, if the device holds no volume, a newer
  // format, less than the whole volume or a damaged log. The device must outlive the store.
  Store(Device& device, const Environment& environment, const StoreOptions& options);
  // Writes nothing, so destroying a store without Close has the effect of a crash.
  ~Store();

  // Makes everything durable, gives back the space of what was deleted, and leaves no log to
  // replay. Only reads may follow.
  void Close();
  // Takes `memory_bytes`, `commit_interval` and `discard` from `options`. The rest cannot change.
  void Reconfigure(const StoreOptions& options);

  // Applies the batch, or throws and changes nothing: ENOSPC if it does not fit even after pending
  // deletes have been drained, E2BIG above max_batch_bytes, EROFS if the store is read-only or has
  // stopped, EIO if a move meets damage, and ENOMEM or std::bad_alloc if memory is short.
  // Under a NoWait (journal/no_wait.h), this and RequireRoom throw WouldWait rather than wait.
  void Apply(const Batch& batch, Urgency urgency);
  // Stages the batches that `work` applies, and then applies them as one, unless `work` throws.
  // Queries see each staged batch at once. The keys that they move count towards max_batch_bytes.
  // No other thread may apply a batch meanwhile.
  void Atomically(const std::function<void()>& work);
  // Whether the calling thread is inside Atomically.
  bool IsStaging() const;
  // Makes a writer wait a little while background work is behind. Call this before each batch, and
  // outside any lock that readers need. Otherwise Apply does all of the waiting, in one long stall.
  void Pace();
  // Makes every applied batch durable, with one device flush that concurrent callers share.
  // Throws EIO once any write has failed.
  void Sync();

  // Throws ENOSPC unless `bytes` are available, after a drain if need be. Reserves nothing.
  void RequireRoom(uint64_t bytes);
  // Sets the total that only batches which free space may use. Call again after each opening.
  void SetAside(uint64_t bytes);

  // The store's other operations. None of these objects may outlive the store.
  const StoreReader& reader() const;
  StoreSnapshots& snapshots() const;
  Maintenance maintenance() const { return Maintenance(*engine_); }
  StoreIntegrity integrity() const { return StoreIntegrity(*engine_); }

  // The limit on the size of a batch: its keys and values, and 32 bytes for each change. Moved keys
  // do not count. The limit is over 1.5 MiB with the usual geometry, and over 96 KiB with any.
  uint64_t max_batch_bytes() const;
  // For Batch::InsertRun.
  uint64_t segment_bytes() const;
  // The environment's, for work on what the store holds.
  Executor& executor() const;
  // True if the store was opened read-only, has been closed, or has stopped after a failure.
  bool read_only() const;
  SpaceReport space() const;
  StoreStats stats() const;
  const Uuid& uuid() const;
  std::string label() const;

 private:
  const std::unique_ptr<Engine> engine_;
};

}  // namespace epsfs
