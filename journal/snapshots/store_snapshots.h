// A store's snapshots. Each change to them is one checkpoint, and so is atomic and durable.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "base/mutex.h"
#include "journal/snapshot.h"
#include "journal/store_reader.h"
#include "storage/devices/device.h"

namespace epsfs {

struct CatalogEdit;
struct Engine;
class ExtentSet;

// Returned by Store::snapshots. A name that no snapshot has gives ENOENT. Thread-safe.
class StoreSnapshots {
 public:
  explicit StoreSnapshots(Engine& engine) : engine_(engine) {}

  // The snapshot holds every applied batch. Throws EEXIST, EMLINK or ENOSPC.
  void Create(std::string_view name);
  // Works on a full volume. Throws EBUSY if the snapshot is in use, here or in another program.
  void Delete(std::string_view name);
  // Oldest first.
  std::vector<Snapshot> List() const;
  // The reader must not outlive the store.
  std::shared_ptr<const StoreReader> Open(std::string_view name);
  // Keeps the snapshot from being removed for as long as the result exists. `use` completes the
  // message of a refusal: "the snapshot 'NAME' is ...".
  std::shared_ptr<const void> Use(std::string_view name, std::string use);
  // The space that deleting the snapshot would free, as of the last checkpoint.
  uint64_t UniqueBytes(std::string_view name);
  // As SpaceSharedWithNext, for the last checkpoint.
  ExtentSet SharedWithNext(std::string_view name);
  // Makes a checkpoint in which `move` puts segments of the trees and the snapshots elsewhere.
  // Throws EBUSY if any snapshot is in use, here or in another program.
  void Move(const std::function<void(CatalogEdit&)>& move);

  // No other thread may use the store during RollBack, Build or ReturnToRestorePoint.

  // Discards all that is newer than the snapshot, later snapshots too.
  void RollBack(std::string_view name);
  // Runs `work`, which changes the store, and then adds `snapshot` of the result. If `work` throws,
  // or a crash comes first, the store goes back to a restore point that was taken before `work`.
  SnapshotId Build(const Snapshot& snapshot, const std::function<void()>& work);
  void ReturnToRestorePoint();

 private:
  struct View;

  void RequireUnusedName(std::string_view name) const;
  // Calls `walk`, from snapshot_space.h, for the snapshot `name` as of the last checkpoint.
  template <typename SpaceWalk>
  ExtentSet Walk(std::string_view name, SpaceWalk walk);
  // Keeps other programs from opening the snapshot. Throws EBUSY if anyone is using it already.
  SnapshotBar BarUsers(const Snapshot& snapshot) REQUIRES(mutex_);
  // Makes a checkpoint with the edit, and closes or updates the views that it affects.
  void Change(const std::function<void(CatalogEdit&)>& change) REQUIRES(mutex_);

  Engine& engine_;
  Mutex mutex_;  // Held while the catalog changes, and while a view is opened.
  std::map<SnapshotId, std::weak_ptr<View>> views_ GUARDED_BY(mutex_);
  std::multimap<SnapshotId, std::weak_ptr<const std::string>> uses_ GUARDED_BY(mutex_);
};

}  // namespace epsfs
