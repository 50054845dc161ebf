// Group commit. Whoever needs the log written takes the lock and writes all that is waiting, so the
// callers that queued behind one flush share the next.
#pragma once

#include "journal/contents.h"
#include "journal/log.h"
#include "storage/fail_stop_device.h"

namespace epsfs {

// Thread-safe. Any failure stops the device.
class Committer {
 public:
  struct Cut {
    std::shared_ptr<const Generation> generation;
    LogPosition end;       // Of its groups.
    uint64_t batches = 0;  // How many the store has taken, with its.
  };

  // The log is durable up to `end`, and goes on there in the superblock's epoch.
  Committer(FailStopDevice& device, const Superblock& superblock, LogPosition end,
            Contents& contents, Binder& binder, bool logged);

  // Writes the groups that are full, and does not flush.
  void WriteFullGroups();
  // Makes every applied batch durable. Only for a store that is logged.
  void Sync();
  // Freezes the active generation, and writes its groups and bound segments without a flush.
  Cut Freeze();
  // Says that the checkpoint of that cut is durable.
  void NoteDurable(const Cut& cut);

  bool logged() const { return logged_; }

  // These take no lock.
  bool synced() const { return durable_batches_ >= contents_.batches(); }
  uint64_t groups() const { return groups_; }
  uint64_t wraps() const { return wraps_; }

 private:
  void Write(const Contents::Groups& groups) REQUIRES(mutex_);

  FailStopDevice& device_;
  Contents& contents_;
  Binder& binder_;
  const uint64_t log_bytes_;
  const bool logged_;  // Otherwise groups are dropped.
  std::atomic<uint64_t> durable_batches_ = 0;
  std::atomic<uint64_t> groups_ = 0;
  std::atomic<uint64_t> wraps_ = 0;

  Mutex mutex_;
  Log log_ GUARDED_BY(mutex_);
  LogPosition end_ GUARDED_BY(mutex_);
  uint64_t durable_offset_ GUARDED_BY(mutex_);
  std::string raw_ GUARDED_BY(mutex_);
};

}  // namespace epsfs
