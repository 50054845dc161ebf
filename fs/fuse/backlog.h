// Lets a thread wait until the daemon has served the requests that no program waits for.
//
// A write-back is a WRITE of pages that were dirtied through a mapping. On FUSE, syncfs(2) returns
// once these are queued, so a snapshot or a shutdown has to wait for them here. A FORGET drops the
// kernel's pins on an inode, which frees a removed file's space. Later requests can overtake a
// FORGET, so statfs has to wait here to see that space.
#pragma once

#include <sys/types.h>

#include <atomic>
#include <chrono>
#include <cstdint>
#include <span>

#include "base/mutex.h"
#include "fs/fuse/raw_requests.h"

namespace epsfs::fuse {

// The kernel's queue may never be empty on a busy mount. But it is served in order, and each caller
// has one request in it at a time, so after this many other requests no write-back is left.
inline constexpr uint64_t kLongestQueue = 2048;
inline constexpr auto kLongestWaitForWriteBacks = std::chrono::seconds(10);

// Covers the requests that come through /dev/fuse. Thread-safe.
class Backlog {
 public:
  // Calls read(2) on the non-blocking /dev/fuse descriptor. Every request must be read this way.
  ssize_t Read(int device, std::span<char> buffer);
  // Must be called after each request has been served.
  void NoteServed(Unawaited kind);

  // Each waits until the queued requests of its kind have been served, but for no more than 10 s
  // and 1 s respectively, since new requests may keep coming.
  void AwaitWriteBacks();
  void AwaitForgets();

  uint64_t forgets_served() const { return forgets_served_; }

 private:
  uint64_t requests();
  bool IsQueueEmpty() const REQUIRES(mutex_);

  // Held from taking a request until it is counted, so that a waiter cannot miss a request.
  Mutex mutex_;
  int device_ GUARDED_BY(mutex_) = -1;
  uint64_t requests_ GUARDED_BY(mutex_) = 0;
  uint64_t requests_at_last_write_back_ GUARDED_BY(mutex_) = 0;
  uint64_t forgets_read_ GUARDED_BY(mutex_) = 0;
  std::atomic<uint64_t> forgets_served_ = 0;
  std::atomic<int> write_backs_in_service_ = 0;
};

}  // namespace epsfs::fuse
