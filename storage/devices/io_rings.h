// Runs a batch of reads or writes on a file through io_uring, so that one thread has them all in
// flight. A batch borrows a ring for as long as it runs, so batches never wait for each other.
#pragma once

#include <atomic>
#include <boost/core/noncopyable.hpp>
#include <functional>
#include <memory>
#include <vector>

#include "base/mutex.h"
#include "storage/devices/device.h"

namespace epsfs {

// Thread-safe.
class IoRings : boost::noncopyable {
 public:
  // Is told that the kernel has finished with a request. `result` is the number of bytes that were
  // transferred, which may be too few or none, or else a negated errno. It must not throw.
  using Ended = std::function<void(size_t position, int result)>;

  IoRings();
  ~IoRings();

  // Calls `ended` on this thread, once for each request. Returns false instead, having started
  // nothing, if there is no ring to be had: the kernel is too old, or forbids io_uring.
  bool Run(int file, const IoBatch& batch, const Ended& ended) noexcept;

 private:
  class Ring;

  // Returns null if no ring is idle and none can be made.
  std::unique_ptr<Ring> Borrow() noexcept;

  std::atomic<bool> unavailable_ = false;
  Mutex mutex_;
  std::vector<std::unique_ptr<Ring>> idle_ GUARDED_BY(mutex_);
};

}  // namespace epsfs
