// Keeps the daemon's heap from growing past what `cache=` allows.
//
// The heap keeps freed memory for reuse (tools/heap.cc), since fresh pages are slow to touch. But
// freed pieces are often too small for what is wanted next, so the heap would go on growing though
// its contents do not. A HeapKeeper watches the process's anonymous memory, and near the limit has
// jemalloc give all freed pages back to the kernel. Its thread sleeps on the process's CPU clock,
// so it never wakes while the daemon is idle.
#pragma once

#include <boost/core/noncopyable.hpp>
#include <cstdint>
#include <functional>
#include <memory>

namespace epsfs::tools {

// Makes the process use small pages if `cache_bytes` is too little to pay for half-empty huge ones.
// Call it before the heap has grown.
void ChoosePageSize(uint64_t cache_bytes);

// Does nothing in a program without jemalloc, or without /proc. Not thread-safe.
class HeapKeeper : boost::noncopyable {
 public:
  // Another thread calls `cache_bytes` for as long as the keeper lives. A remount may change it.
  explicit HeapKeeper(std::function<uint64_t()> cache_bytes);
  ~HeapKeeper();

 private:
  class Watch;

  std::shared_ptr<Watch> watch_;
};

}  // namespace epsfs::tools
