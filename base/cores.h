// Spreads computing over the machine's cores, with oneTBB. This is the only module that calls TBB.
//
// TBB has one set of worker threads for the whole process, one fewer than there are cores. It
// starts them when they are first needed, and they sleep while there is no work. A child of fork(2)
// has none of them, and then does all the work on the calling thread.
#pragma once

#include <boost/core/noncopyable.hpp>
#include <cstddef>
#include <memory>

namespace epsfs {

// Thread-safe.
class Cores : boost::noncopyable {
 public:
  Cores();
  ~Cores();

  // How many cores this process may use.
  size_t count() const { return count_; }

  // Calls `call(context)` that many times, on this thread and on TBB's workers. Makes fewer calls
  // if TBB cannot get memory or a thread. Either way, no call is running once this returns.
  void Spread(size_t calls, void (*call)(void* context) noexcept, void* context) noexcept;

 private:
  struct Arena;

  const size_t count_;
  const std::unique_ptr<Arena> arena_;
};

}  // namespace epsfs
