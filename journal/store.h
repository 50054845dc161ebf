// The transactional store: two ordered key-value indexes on a device, changed by atomic batches.
// After a crash it holds a prefix of the batches it accepted, which covers every finished Sync and
// all that is older than the commit interval.
#pragma once

#include <array>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/environment.h"
#include "base/findings.h"
#include "base/units.h"
#include "betree/shape.h"
#include "journal/batch.h"
#include "journal/snapshot.h"
#include "storage/compression.h"
#include "storage/device.h"
#include "storage/geometry.h"
#include "storage/uuid.h"

namespace epsfs {

struct FormatOptions {
  // May be that of an earlier volume on the device, since Format zeroes the log and both margins.
  Uuid uuid{};
  std::string label;  // Up to 255 bytes.
  Codec codec = Codec::kLz4;
  std::optional<Geometry> geometry;  // By default, the usual one for the device's size.
};

struct StoreOptions {
  // Covers the root buffers, the log's buffers and the cache of nodes and segments. Tests go down
  // to 64 KiB.
  uint64_t memory_bytes = 448 * kMiB;
  Duration commit_interval = std::chrono::seconds(1);
  // Never writes to the device. A log that needs replay is replayed in memory.
  bool read_only = false;
  bool replay = true;    // If not, a read-only store shows its last checkpoint.
  bool discard = false;  // Trims soon after space is freed, and on closing.
  // Without the log, a commit is a checkpoint, and may end later than the commit interval. That
  // suits a bulk load, which is then written once.
  bool logged = true;
  // After Store::Repair. What the log has lost is given up rather than refused, and joins losses().
  bool repairing = false;
  // For OpenLoneSnapshot: the snapshot to show in place of the live trees.
  std::string snapshot;
};

enum class RepairScope : uint8_t {
  kLossless,  // Stops rather than give anything up.
  kEverything,
};

class Losses;
class Reader;
struct SnapshotView;

// How deep a batch may dig into the space that is held back, so that a full volume can be emptied.
enum class Urgency : uint8_t {
  kGrow,       // Adds data. It is refused first.
  kRearrange,  // Takes about as much as it frees: a rename, new attributes.
  kFree,       // Deletes or truncates.
};

struct SpaceReport {
  uint64_t total_bytes = 0;      // What an empty volume has available.
  uint64_t available_bytes = 0;  // What batches that grow may still take.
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
  uint64_t device_read_bytes = 0;
  uint64_t device_written_bytes = 0;
  uint64_t device_flushes = 0;
  uint64_t stalls = 0;  // Times that a writer waited for the background, or for room.
  Duration stalled_time{};
  std::array<uint64_t, kIndexCount> tree_height{};  // 1 for a single leaf.
  // These two are of this moment.
  uint64_t unbound_segments = 0;
  bool checkpointing = false;
};

// As of the last checkpoint.
struct StoreDescription {
  std::string label;
  Uuid uuid{};
  uint32_t format_version = 0;
  Codec codec = Codec::kNone;
  Geometry geometry;
  PerIndex<TreeShape> trees{};
};

// Walks a range in key order, with read-ahead. Must not outlive its store. Not thread-safe.
//
//   for (Cursor cursor = store.Scan(index, range); cursor.Next();) Use(cursor.key());
class Cursor {
 public:
  class Impl;
  explicit Cursor(std::unique_ptr<Impl> impl);
  Cursor(Cursor&&) noexcept;
  Cursor& operator=(Cursor&&) noexcept;
  ~Cursor();

  // Moves to the next key, or the first. False at the end. Throws EIO on reaching damage.
  bool Next();
  // Both are valid until the next call of Next.
  std::string_view key() const;
  std::string_view value() const;

 private:
  std::unique_ptr<Impl> impl_;
};

// Thread-safe. Readers hold no lock during I/O, and wait for no writer's.
class Store {
 public:
  // Makes an empty store on the device, durably.
  static void Format(Device& device, const Environment& environment, const FormatOptions& options);

  // Heals what has a good copy, drops what has none, and makes a new space map, all atomically.
  // False if that is beyond `scope`, or if no checkpoint is left. Until ForgetLosses, a store that
  // has lost anything opens only with StoreOptions::repairing.
  static bool Repair(Device& device, const Environment& environment, RepairScope scope,
                     Findings& findings);

  // Recovers the store. Throws, with nothing changed, if the device holds no volume, a newer
  // format, less than the whole volume or a damaged log. The device must outlive the store.
  Store(Device& device, const Environment& environment, const StoreOptions& options);
  // Writes nothing: without Close, this is a crash.
  ~Store();

  // Makes everything durable, gives back the space of what was deleted, and leaves no log to
  // replay. Only reads may follow.
  void Close();

  // Takes `memory_bytes`, `commit_interval` and `discard` from `options`. The rest cannot change.
  void Reconfigure(const StoreOptions& options);

  // Replaces `value` with the key's. False if the key is absent. It reads less than a scan of one
  // key does.
  bool Get(Index index, std::string_view key, std::string& value) const;

  // Does no I/O itself. If the range has room for no more than `consistent_keys` keys, the cursor
  // sees it as it is now, whatever follows. Otherwise it may see later batches too. The call costs
  // time in proportion to `consistent_keys`, at most.
  Cursor Scan(Index index, KeyRange range, size_t consistent_keys = 64) const;

  // Applies the batch, or throws and changes nothing: ENOSPC if it does not fit even after pending
  // deletes have been flushed, E2BIG above max_batch_bytes, EROFS if the store is read-only or has
  // become so through a failed write, EIO if a move meets damage, ENOMEM or std::bad_alloc if
  // memory is short.
  void Apply(const Batch& batch, Urgency urgency);
  // Makes one batch of all that `work` applies, and applies that unless it throws. Queries see
  // each at once. What they move counts towards max_batch_bytes. No other thread may apply any.
  void Atomically(const std::function<void()>& work);

  // Throws ENOSPC unless that much is available once pending deletes have been flushed. It holds
  // nothing back for later.
  void RequireRoom(uint64_t bytes);
  // Keeps that much in all from every batch that does not free space. It is not stored.
  void SetAside(uint64_t bytes);

  // Gives back the space of what was deleted, unless that is under 1/128 of the volume. Writers
  // wait meanwhile. A failure stops the store, and is left for them to report.
  void Reclaim();

  // Holds a writer back while background work is behind. Call it before each batch, outside any
  // lock that readers need; Apply would otherwise do the waiting, and all at once.
  void Pace();

  // Makes every applied batch durable, with one device flush that concurrent callers share.
  // Throws EIO once any write has failed.
  void Sync();
  // Moves every applied batch from the log into the trees, durably.
  void Checkpoint();

  // Makes the volume, and an image, that large, durably. Its log and nodes keep their sizes. Throws
  // EINVAL unless it is the size now or at least 1 MiB more, and ENOSPC if the device cannot
  // follow.
  void Grow(uint64_t volume_bytes);
  // Flushes pending deletes, gives free space back to the device, and returns how much that was.
  // Throws EOPNOTSUPP if the device takes none back, and EINVAL if `begin` lies past the volume.
  uint64_t Trim(Findings& progress, uint64_t begin = 0, uint64_t end = UINT64_MAX);
  // Durable.
  void SetLabel(std::string_view label);

  // Snapshots. Each change to them is atomic and durable. A name that none has gives ENOENT.

  // It holds every applied batch. Throws EEXIST, EMLINK or ENOSPC.
  void CreateSnapshot(std::string_view name);
  // It works on a full volume. Throws EBUSY if the snapshot is in use, here or in another program.
  void DeleteSnapshot(std::string_view name);
  // Oldest first.
  std::vector<Snapshot> snapshots() const;
  // The space that deleting it would free, as of the last checkpoint.
  uint64_t UniqueBytesOf(std::string_view snapshot) const;
  // A read-only store, which must not outlive this one. Queries throw ESTALE once it is deleted.
  std::unique_ptr<Store> OpenSnapshot(std::string_view name) const;
  // Keeps the snapshot from being removed for as long as the result exists. `use` completes the
  // refusal "the snapshot 'NAME' is".
  std::shared_ptr<const void> UseSnapshot(std::string_view name, std::string use) const;
  // Visits in order each key at which the two differ, and some at which they do not. Both must be
  // snapshots of one store, or that store straight after a checkpoint. It may leave out the keys
  // that `unwanted` accepts.
  void ForEachDifference(const Store& other, Index index,
                         const std::function<void(const std::string& key)>& visit,
                         const KeySpanTest& unwanted = {}) const;
  // No other thread may use the store during these two.
  // Discards all that is newer than the snapshot, later snapshots too.
  void RollBack(std::string_view snapshot);
  // Adds a snapshot of what `work` makes of the store. If that throws, or a crash comes first,
  // every batch that it applied is taken back.
  void BuildSnapshot(const Snapshot& snapshot, const std::function<void()>& work);

  // Reads the last checkpoint and all that the log refers to, and checks checksums, key order, tree
  // shape and allocation. No batch may be applied meanwhile.
  void Check(Findings& findings) const;

  // Reads every copy of everything while batches go on, and heals what it can unless the store is
  // read-only. `sink` gets the keys that are out of reach: under no name for the live indexes, and
  // then for each snapshot. It ends early if `findings` throws.
  using LossSink = std::function<void(std::string_view snapshot, const Losses&)>;
  void Scrub(Findings& findings, const LossSink& sink);

  // What a repair has given up. Neither is thread-safe.
  const Losses& losses() const;
  // Durable, with every batch before it.
  void ForgetLosses();

  // The most that a batch's keys and values may add up to, with 32 bytes for each change and not
  // counting what it moves. Over 1.5 MiB with the usual geometry, and 96 KiB with any.
  uint64_t max_batch_bytes() const;
  bool read_only() const;
  // It reads every node.
  StoreDescription Describe() const;
  SpaceReport space() const;
  StoreStats stats() const;
  const Uuid& uuid() const;
  std::string label() const;

 private:
  class Impl;

  Store(Impl& impl, std::shared_ptr<SnapshotView> snapshot);
  // Throws EROFS for a snapshot.
  Impl& Live() const;
  Reader& reader() const;

  std::unique_ptr<Impl> owned_;
  Impl* impl_;                              // That of the live store,
  std::shared_ptr<SnapshotView> snapshot_;  // of which this may be a snapshot.
};

}  // namespace epsfs
