// Serves requests over io_uring, each on the CPU that made it. FORGET and INTERRUPT still come
// through /dev/fuse, so a RequestLoop runs beside this loop.
//
// The kernel has a queue for each CPU. The daemon gives each queue several entries (ring_entry.h),
// and each entry has a thread, its server, which is bound to that CPU. The kernel picks the entry
// that was answered last. So one thread serves a CPU until a request blocks, and then the kernel
// itself wakes the next thread.
//
// When the watcher answers for a killed caller, the entry is back in use although its server is
// still stuck. A spare thread then adopts the entry, and the stuck thread later becomes a spare.
#pragma once

#include <atomic>
#include <deque>
#include <span>
#include <thread>
#include <vector>

#include "base/file_descriptor.h"
#include "base/mutex.h"
#include "fs/fuse/buffers.h"
#include "fs/fuse/escort.h"
#include "fs/fuse/request_loop.h"
#include "fs/fuse/ring_entry.h"

namespace epsfs::fuse {

// Thread-safe.
class RingLoop {
 public:
  // Gets all the memory, rings and threads that the loop will need, or throws. Construct the loop
  // before INIT is answered, while the mount can still do without io_uring. `device` is borrowed.
  RingLoop(int device, BufferPool& buffers, EscortGuard& guard, RequestLoop::Handler handler);
  // Waits for the requests that are being served.
  ~RingLoop();

  // Call this once INIT is answered. Returns 0, or the errno with which the kernel refused the
  // entries, in which case the kernel sends all requests through /dev/fuse. Throws if the kernel
  // refuses an entry when it is too late for that.
  int Start();

  // Takes a reply of libfuse's. Returns false if no entry holds the request that it answers.
  bool Answer(std::span<const iovec> reply);
  // Whether this thread may ask the kernel for cached pages. The pages come as a request, and so
  // need an entry that does not hold a seek which is itself waiting for pages.
  bool HasRoomForPages();
  // As Backlog::AwaitWriteBacks, for the queues of all CPUs.
  void AwaitWriteBacks();

  // Becomes readable if an entry fails on a live connection. The mount cannot go on after that.
  int failed_event() const { return failed_event_.get(); }

 private:
  void Work();
  // Serves the entry's requests. Returns true if the entry is taken away, and false at its end.
  bool Serve(RingEntry& entry);
  void Offer(RingEntry& entry);
  // Waits for an entry that has no server. Returns null once the loop has stopped.
  RingEntry* TakeVacant();
  void Watch();
  void WakeWatcher();
  RingTraffic TrafficOf(size_t cpu);
  void Stop();

  BufferPool& buffers_;
  EscortGuard& guard_;
  const RequestLoop::Handler handler_;
  const size_t cpus_;
  const size_t entries_per_cpu_;
  const FileDescriptor failed_event_;
  Doorbell doorbell_;
  std::deque<RingEntry> entries_;  // Entry `i` belongs to CPU `i % cpus_`.

  Mutex mutex_;
  std::condition_variable entry_offered_;
  std::condition_variable watcher_woken_;
  std::vector<RingEntry*> vacant_ GUARDED_BY(mutex_);
  bool stopped_ GUARDED_BY(mutex_) = false;
  std::atomic<bool> in_use_ = false;  // Whether the kernel may have switched to io_uring.
  std::atomic<bool> watcher_parked_ = false;
  std::vector<std::jthread> threads_;
};

}  // namespace epsfs::fuse
