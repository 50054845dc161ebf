// Lets one thread cancel an operation that another thread is running, as long as the operation has
// changed nothing. The running thread is not woken from a wait. Instead it gets EINTR when it is
// about to make its first change.
//
//   const Cancellation::Scope scope(&cancellation);   // On the running thread.
//   volume.Unlink(directory, name);
//
//   if (cancellation.Cancel()) ...                    // On another: the name will stay.
#pragma once

#include <boost/core/noncopyable.hpp>
#include <cstdint>
#include <optional>

#include "base/mutex.h"

namespace epsfs {

// Thread-safe.
class Cancellation {
 public:
  // While a Scope exists, this thread's work is one new operation, which `cancellation` can cancel.
  // With a null pointer, the work cannot be cancelled, and the outer operation still can be.
  class Scope : boost::noncopyable {
   public:
    explicit Scope(Cancellation* cancellation);
    ~Scope();

   private:
    Cancellation* const outer_;
  };

  // Construct a Change just before this thread changes anything. That throws EINTR if the operation
  // has been cancelled. Otherwise it is now too late to cancel, and the operation runs to its end.
  class Change {
   public:
    Change();
    // Says that the change did not take place after all, so cancelling is possible again.
    void Withdraw() const;

   private:
    bool first_ = false;
  };

  // For an operation that may end short, such as a copy. Says that stopping after `done_bytes`
  // would be valid, so cancelling is possible again. Throws EINTR if Cancel was called earlier.
  static void NoteProgress(uint64_t done_bytes);

  // Returns nothing if it is too late to cancel. Otherwise the operation will change nothing more,
  // and the result is the last `done_bytes` that it noted, or 0.
  std::optional<uint64_t> Cancel();

 private:
  struct State {
    bool changed = false;
    bool cancelled = false;
    bool stop_wanted = false;
    uint64_t done_bytes = 0;
  };

  Mutex mutex_;
  State state_ GUARDED_BY(mutex_);
};

}  // namespace epsfs
