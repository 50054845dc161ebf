// Writes groups to the log, and commits them. One caller commits at a time, and writes every
// waiting group. The callers that arrive meanwhile all wake when it ends. Those whose batches it
// covered return at once, and the rest share the next commit, and so one flush of the device.
#pragma once

#include "journal/log/commit_mark.h"
#include "journal/log/log.h"
#include "journal/memory/live_state.h"
#include "storage/devices/fail_stop_device.h"
#include "storage/devices/throttle.h"

namespace epsfs {

// Thread-safe. A failure that loses a group stops the device.
class Committer {
 public:
  struct Parts {
    FailStopDevice& device;
    Throttle& throttle;
    LiveState& state;
    Binder& binder;
    CommitMarker& marker;
  };
  // The point at which a checkpoint divides the batches that it holds from later batches.
  struct Cut {
    std::shared_ptr<const Generation> generation;
    LogPosition end;       // Where the generation's last group ends in the log.
    uint64_t batches = 0;  // How many batches the store had accepted by then, since it was opened.
  };

  // The frames carry the epoch of `superblock`. Unless `logged`, groups are dropped unwritten.
  Committer(const Parts& parts, const Superblock& superblock, bool logged);
  // Called once, after recovery: the log is durable up to `end`, and goes on from there.
  void StartAt(LogPosition end);
  // Changes the size of the log. The last checkpoint must have that size, and hold every batch.
  void ResizeLog(uint64_t bytes);

  // Writes the full groups or, with `all`, the open group too. Does not flush the device.
  void WriteGroups(bool all);
  // Makes every applied batch durable. Only for a store that is logged.
  void Sync();
  // For a failure that the store cannot go on from. If the device still works, the batches that
  // were accepted are committed before it is stopped.
  void SyncAndStop(const std::exception& cause) noexcept;
  // Freezes the active generation, and writes its groups and bound segments without a flush.
  Cut Freeze();
  // Counts the batches before `cut` as durable, because their checkpoint is.
  void NoteDurable(const Cut& cut);

  bool logged() const { return logged_; }

  // The remaining calls take no lock.
  bool synced() const { return durable_batches_ >= parts_.state.batches(); }
  // How much a commit would have to write now.
  uint64_t unwritten_bytes() const;
  uint64_t groups() const { return groups_; }
  uint64_t wraps() const { return wraps_; }

 private:
  // Waits until no commit is under way, or `batches` are durable. Returns true if this thread must
  // now commit, and then call EndTurn.
  bool TakeTurn(uint64_t batches);
  void EndTurn() noexcept;
  void Write(const LiveState::Groups& groups) REQUIRES(mutex_);

  const Parts parts_;
  const bool logged_;
  std::atomic<uint64_t> durable_batches_ = 0;
  std::atomic<uint64_t> writing_bytes_ = 0;
  std::atomic<uint64_t> groups_ = 0;
  std::atomic<uint64_t> wraps_ = 0;

  Mutex turn_mutex_;  // Is never held while another lock is taken.
  std::condition_variable turn_ended_;
  bool committing_ GUARDED_BY(turn_mutex_) = false;

  Mutex mutex_;
  Log log_ GUARDED_BY(mutex_);
  LogPosition end_ GUARDED_BY(mutex_);
  uint64_t durable_offset_ GUARDED_BY(mutex_) = 0;
  std::string raw_ GUARDED_BY(mutex_);
};

}  // namespace epsfs
