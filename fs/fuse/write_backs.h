// Tells when the daemon has received the pages that were dirtied through mappings. On FUSE,
// syncfs(2) only queues them. The kernel then offers a few at a time, and one more for each reply.
#pragma once

#include <sys/types.h>

#include <atomic>
#include <cstdint>
#include <span>

#include "base/mutex.h"

namespace epsfs::fuse {

// Thread-safe.
class WriteBacks {
 public:
  // As read(2), from a FUSE device that does not block. Every request must come this way.
  ssize_t Read(int device, std::span<char> buffer);
  // Call it after the reply to each request for which IsWriteBack holds.
  void NoteServed() { --in_service_; }

  // Waits until those that are queued have been served, or ten seconds if they keep coming.
  void Await();

 private:
  bool Settled(uint64_t requests_before);

  // Makes taking a request from the queue and counting it one step.
  Mutex mutex_;
  int device_ GUARDED_BY(mutex_) = -1;
  uint64_t requests_ GUARDED_BY(mutex_) = 0;
  uint64_t requests_at_last_write_back_ GUARDED_BY(mutex_) = 0;
  std::atomic<int> in_service_ = 0;
};

}  // namespace epsfs::fuse
