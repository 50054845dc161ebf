// What a Volume holds, and the one way to reach it.
#pragma once

#include <atomic>
#include <memory>
#include <optional>
#include <string_view>

#include "base/executor.h"
#include "base/mutex.h"
#include "fs/cookies.h"
#include "fs/volume.h"
#include "zones/transaction.h"

namespace epsfs {

// The part of a volume that its lock guards.
struct VolumeState {
  Zones zones;
  CookieTable cookies;
  VolumeStats stats;
  uint64_t changes = 0;  // Operations that could write. While it stands still, the volume is idle.
  bool merge_scheduled = false;
};

// What the operations on a volume share.
class VolumeCore {
 public:
  // With a `snapshot` of the store, the volume shows that, read-only.
  VolumeCore(std::shared_ptr<Store> store, std::shared_ptr<const StoreReader> snapshot,
             const Environment& environment, const VolumeOptions& options);

  void Close();
  void Sync();
  void Reconfigure(const VolumeOptions& options);
  void Atomically(const std::function<void()>& work);

  // Another volume on the same store, which shows that snapshot.
  std::unique_ptr<VolumeCore> OpenSnapshot(std::string_view name) const;

  Store& store() const { return *store_; }
  const StoreReader& reader() const { return snapshot_ ? *snapshot_ : store_->reader(); }
  bool is_snapshot() const { return snapshot_ != nullptr; }
  const Environment& environment() const { return environment_; }
  VolumeOptions options() const;
  uint64_t atomic_write_bytes() const { return atomic_write_bytes_; }
  uint64_t syncs() const { return syncs_.load(std::memory_order_relaxed); }

 private:
  friend class Operation;

  void MergeIfIdle();

  const Environment environment_;
  mutable Mutex options_mutex_;
  // Changed under both locks, so that an Operation can read it without `options_mutex_`.
  VolumeOptions options_;
  const std::shared_ptr<Store> store_;
  const std::shared_ptr<const StoreReader> snapshot_;
  const uint64_t atomic_write_bytes_;
  std::atomic<uint64_t> syncs_ = 0;
  Mutex mutex_;
  VolumeState state_;             // Reached only through an Operation.
  uint64_t changes_at_tick_ = 0;  // Only the job uses it.
  Job merge_job_;                 // Last, so that it stops first.
};

enum class Intent : uint8_t {
  kRelease,  // Needs no inode that is not in memory, and so never throws.
  kInspect,
  kChange,  // Waits its turn while the store is behind, and throws EROFS unless it is writable.
};

// Holds the volume's lock for one call, and tidies the zones at the end. Inodes are valid until
// then.
class Operation {
 public:
  Operation(VolumeCore& volume, Intent intent);
  Operation(const Operation&) = delete;
  Operation& operator=(const Operation&) = delete;
  ~Operation();

  // Each throws ESTALE, or the usual errno for an inode of the wrong type.
  Inode& Get(InodeNumber number) const { return inodes().Get(number); }
  Inode& GetDirectory(InodeNumber number) const;
  Inode& GetFile(InodeNumber number) const;
  // A directory that can take a new name: throws ENOENT if it has been removed.
  Inode& GetLiveDirectory(InodeNumber number) const;

  // Pins the inode, and returns its attributes.
  Attributes Pin(const Inode& inode) const;
  // Updates the access time, if the policy asks for that and the volume can.
  void NoteAccess(Inode& inode) const;

  Timestamp Now() const { return volume_.environment_.clock.WallTime(); }
  const StoreReader& reader() const { return volume_.reader(); }
  Zones& zones() const { return volume_.state_.zones; }
  InodeTable& inodes() const { return zones().inodes(); }
  CookieTable& cookies() const { return volume_.state_.cookies; }
  VolumeStats& stats() const { return volume_.state_.stats; }

 private:
  VolumeCore& volume_;
  std::optional<Lock> lock_;  // None inside Atomically.
};

// Sets the change time, and the second also the modification time.
void MarkChanged(Transaction& transaction, Inode& inode, Timestamp now);
void MarkModified(Transaction& transaction, Inode& inode, Timestamp now);

// Sets the mode, owner and times that are given, and the change time.
void ApplyChanges(Transaction& transaction, Inode& inode, const AttributeChanges& changes,
                  Timestamp now);

}  // namespace epsfs
