// The inside of a Volume. A call that needs inodes makes an Operation, which holds the volume's
// lock and is the only way to reach the inodes. A change then goes through a Transaction.
//
//   return Operate(volume, Intent::kInspect, [&](const Operation& operation) {
//     return operation.Get(inode).attributes();
//   });
//
// Operate keeps the lock free while the call waits for the device or for space. Where the body
// would wait, the store throws WouldWait instead, and any open Transaction undoes itself. Operate
// then drops the lock, waits, and runs the body again from its start. So a body must have no other
// effect before its last use of the store, or else must remember how far it came.
#pragma once

#include <atomic>
#include <memory>
#include <optional>
#include <string_view>

#include "base/executor.h"
#include "base/mutex.h"
#include "fs/cookies.h"
#include "fs/volume.h"
#include "journal/no_wait.h"
#include "zones/transaction.h"

namespace epsfs {

// The part of a volume that its lock guards.
struct VolumeState {
  Zones zones;
  CookieTable cookies;
  VolumeStats stats;
  uint64_t changes = 0;  // Counts operations that may write, to tell when the volume is idle.
  bool merge_scheduled = false;
};

// What the operations on a volume share.
class VolumeCore {
 public:
  // If `snapshot` is not null, the volume shows that snapshot of the store, read-only.
  VolumeCore(std::shared_ptr<Store> store, std::shared_ptr<const StoreReader> snapshot,
             const Environment& environment, const VolumeOptions& options);

  void Close();
  void Sync();
  void Reconfigure(const VolumeOptions& options);

  // Makes a second volume on the same store, which shows the snapshot `name`.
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
  // Changed under both mutexes, so that an Operation can read it without `options_mutex_`.
  VolumeOptions options_;
  const std::shared_ptr<Store> store_;
  const std::shared_ptr<const StoreReader> snapshot_;
  const uint64_t atomic_write_bytes_;
  std::atomic<uint64_t> syncs_ = 0;
  Mutex mutex_;
  VolumeState state_;             // Reached only through an Operation.
  uint64_t changes_at_tick_ = 0;  // `state_.changes` when `merge_job_` last ran.
  Job merge_job_;                 // Last, so that it stops first.
};

enum class Intent : uint8_t {
  kRelease,  // Loads no inode, so starting the Operation never throws.
  kInspect,
  kChange,  // Is paced before it takes the lock. Throws EROFS unless the volume is writable.
};

// Holds the volume's lock for one call, and then runs Zones::Tidy, which invalidates its inodes.
class Operation {
 public:
  // Without `tries`, which Operate supplies, the operation keeps the lock while it waits.
  Operation(VolumeCore& volume, Intent intent, Tries* tries = nullptr);
  Operation(const Operation&) = delete;
  Operation& operator=(const Operation&) = delete;
  ~Operation();

  // Each throws ESTALE, or the usual errno for an inode of the wrong type.
  Inode& Get(InodeNumber number) const { return inodes().Get(number); }
  Inode& GetDirectory(InodeNumber number) const;
  Inode& GetFile(InodeNumber number) const;
  // Gets a directory that can take a new name. Throws ENOENT if the directory has been removed.
  Inode& GetLiveDirectory(InodeNumber number) const;

  // Pins the inode, and returns its attributes.
  Attributes Pin(const Inode& inode) const;
  // Updates the access time, if the atime policy asks for that and the volume has room.
  void NoteAccess(Inode& inode) const;

  // Only for the body of Operate.
  Tries& tries() const { return *tries_; }
  Timestamp Now() const { return volume_.environment_.clock.WallTime(); }
  const StoreReader& reader() const { return volume_.reader(); }
  Zones& zones() const { return volume_.state_.zones; }
  InodeTable& inodes() const { return zones().inodes(); }
  CookieTable& cookies() const { return volume_.state_.cookies; }
  VolumeStats& stats() const { return volume_.state_.stats; }

 private:
  // Runs Zones::Tidy, and drops the lock whenever that has to wait.
  void Tidy() noexcept;

  VolumeCore& volume_;
  Tries* const tries_;
  std::optional<Lock> lock_;  // None inside Atomically.
  std::optional<NoWait> no_wait_;
};

// Does the waiting that `refusal` asks for. A wait that fails is no failure of the operation.
void WaitUnlocked(Tries& tries, const WouldWait& refusal);

// Runs `body` in an Operation, as often as it takes, and returns its result.
template <typename Body>
auto Operate(VolumeCore& volume, Intent intent, const Body& body) {
  for (Tries tries;;) {
    try {
      const Operation operation(volume, intent, &tries);
      return body(operation);
    } catch (const WouldWait& refusal) {
      WaitUnlocked(tries, refusal);
    }
  }
}

// MarkChanged sets the change time. MarkModified sets the modification time too.
void MarkChanged(Transaction& transaction, Inode& inode, Timestamp now);
void MarkModified(Transaction& transaction, Inode& inode, Timestamp now);

// Sets the mode, owner and times that are given, and the change time.
void ApplyChanges(Transaction& transaction, Inode& inode, const AttributeChanges& changes,
                  Timestamp now);

}  // namespace epsfs
