// Tells when the daemon has caught up with the requests that no caller waits for.
//
// Write-backs bring pages that were dirtied through mappings. On FUSE, syncfs(2) only queues them,
// and the kernel then offers a few at a time. A FORGET frees an unlinked file, and the kernel lets
// later requests overtake it.
#pragma once

#include <sys/types.h>

#include <atomic>
#include <cstdint>
#include <span>

#include "base/mutex.h"
#include "fs/fuse/raw_requests.h"

namespace epsfs::fuse {

// Thread-safe.
class Backlog {
 public:
  // As read(2), from a FUSE device that does not block. Every request must come this way.
  ssize_t Read(int device, std::span<char> buffer);
  // Call it after serving each.
  void NoteServed(Unawaited kind);

  // These wait until those that are queued have been served, or give up if they keep coming.
  void AwaitWriteBacks();
  void AwaitForgets();

  uint64_t forgets_served() const { return forgets_served_; }

 private:
  uint64_t requests();
  bool IsQueueEmpty() const REQUIRES(mutex_);

  // Makes taking a request from the queue and counting it one step.
  Mutex mutex_;
  int device_ GUARDED_BY(mutex_) = -1;
  uint64_t requests_ GUARDED_BY(mutex_) = 0;
  uint64_t requests_at_last_write_back_ GUARDED_BY(mutex_) = 0;
  uint64_t forgets_read_ GUARDED_BY(mutex_) = 0;
  std::atomic<uint64_t> forgets_served_ = 0;
  std::atomic<int> write_backs_in_service_ = 0;
};

}  // namespace epsfs::fuse
