// The memory that holds large requests and replies, and the limit on how much of it stays in RAM.
//
// Any request may be as large as 1 MiB, and receiving one must not fail for lack of memory. So each
// serving thread brings address space for that at the mount. But most requests are small, and most
// threads are idle. So the threads share their buffers, and use the same few again and again. The
// pages of a buffer go back to the kernel when the mount is idle, or the pool is over its limit.
#pragma once

#include <atomic>
#include <boost/core/noncopyable.hpp>
#include <cstdint>
#include <deque>
#include <memory>
#include <span>
#include <vector>

#include "base/mutex.h"
#include "base/units.h"

namespace epsfs::fuse {

// The most that one request reads or writes.
inline constexpr size_t kMaxTransferBytes = kMiB;
// Room for the headers of any request, and for the whole of most requests.
inline constexpr size_t kSmallRequestBytes = 4 * kKiB;

// Counts the RAM that a mount's buffers take. Thread-safe.
class BufferBudget {
 public:
  void SetLimit(uint64_t bytes) { limit_bytes_ = bytes; }
  bool exceeded() const { return resident_bytes_ > limit_bytes_; }

 private:
  friend class TransferBuffer;

  std::atomic<uint64_t> limit_bytes_ = 0;
  std::atomic<uint64_t> resident_bytes_ = 0;
};

// Room for the largest request. It takes RAM only as far as it has been used. Not thread-safe.
class TransferBuffer : boost::noncopyable {
 public:
  // An entry of io_uring has a header of its own, and then the request with its arguments.
  static constexpr size_t kBytes = (2 * kSmallRequestBytes) + kMaxTransferBytes;

  // Throws std::bad_alloc.
  explicit TransferBuffer(BufferBudget& budget);
  ~TransferBuffer();

  std::span<char> span() const { return {data_, kBytes}; }
  // Returns the first `bytes` of the buffer, and counts them against the budget.
  std::span<char> Use(size_t bytes);

  // Whether the buffer has more than the few pages that it may always keep.
  bool is_large() const { return used_bytes_ > kAlwaysKeptBytes; }
  bool over_budget() const { return is_large() && budget_.exceeded(); }

  // Gives the pages of a large buffer back to the kernel. The contents are lost.
  void Shrink();
  // As Shrink, for a buffer that the kernel may fill at any moment at which it interrupts this very
  // thread. The kernel also changes the number at `stamp_offset` when it does. If that number is no
  // longer `stamp`, the buffer keeps its contents.
  void ShrinkUnlessFilled(size_t stamp_offset, uint64_t stamp);

 private:
  static constexpr size_t kAlwaysKeptBytes = 16 * kKiB;

  void NoteShrunk();

  BufferBudget& budget_;
  char* const data_;
  size_t used_bytes_ = kAlwaysKeptBytes;
};

// Lends buffers, the most recently used first. Thread-safe.
class BufferPool {
  struct GiveBack {
    void operator()(TransferBuffer* buffer) const;
    BufferPool* pool;
  };

 public:
  using Loan = std::unique_ptr<TransferBuffer, GiveBack>;

  BufferBudget& budget() { return budget_; }

  // Adds as many buffers as some new threads can borrow at once. Throws std::bad_alloc.
  void Add(size_t buffers);
  // Never waits, and allocates nothing.
  Loan Borrow();
  // Shrinks every buffer that is not lent.
  void Shrink();

 private:
  BufferBudget budget_;
  Mutex mutex_;
  std::deque<TransferBuffer> buffers_ GUARDED_BY(mutex_);
  std::vector<TransferBuffer*> free_ GUARDED_BY(mutex_);  // The most recently used comes last.
};

}  // namespace epsfs::fuse
