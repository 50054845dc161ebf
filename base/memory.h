// Ways to survive a failed allocation in the middle of work that cannot be taken back.
#pragma once

#include <array>
#include <atomic>
#include <memory>
#include <new>
#include <thread>

#include "base/mutex.h"

namespace epsfs {

// Runs `step` again if it runs out of memory, since another thread may have freed some meanwhile.
// A step that throws std::bad_alloc must have changed nothing that its next try would repeat. After
// a few tries the exception is passed on.
decltype(auto) RetryAllocation(const auto& step) PASSES_LOCKS_ON {
  for (int tries_left = 3; tries_left > 0; --tries_left) {
    try {
      return step();
    } catch (const std::bad_alloc&) {
      std::this_thread::yield();
    }
  }
  return step();
}

// Memory that is allocated ahead and never touched, so it takes address space but no RAM. When
// `operator new` fails anywhere in the process, the reserve frees a piece and the allocation is
// tried again. Work that is under way, and the commit of what was accepted, can then finish. New
// changes are refused until Refill succeeds.
//
// A MemoryReserve replaces the process's new-handler. So the library must never make one, and a
// program only one at a time. Thread-safe.
class MemoryReserve {
 public:
  // Allocates as much as possible, up to 128 MiB.
  MemoryReserve();
  ~MemoryReserve();

  // Takes back the pieces that were freed. False if memory is too short for that.
  bool Refill() noexcept;

 private:
  static void FreePieceOrThrow();

  Mutex mutex_;
  std::array<void*, 16> pieces_ GUARDED_BY(mutex_){};
  size_t wanted_pieces_ GUARDED_BY(mutex_) = pieces_.size();
  size_t held_pieces_ GUARDED_BY(mutex_) = 0;
  std::atomic<bool> full_ = false;
};

// Memory that a thread sets by for a thread that it is about to start. jemalloc 5.3 makes a
// thread's cache at the first allocation, and crashes later if there was no memory for the cache.
class ThreadStartMemory {
 public:
  // Throws std::bad_alloc.
  ThreadStartMemory();
  // The new thread calls this first, to free the memory and have the allocator set the thread up.
  void Spend() noexcept;

 private:
  using Block = std::array<char, size_t{1} << 20U>;
  std::unique_ptr<Block> block_;
};

}  // namespace epsfs
