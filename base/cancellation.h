// Lets one thread call off an operation that another thread is running, for as long as the
// operation has changed nothing. The running thread may be deep in a wait. It is not woken: when it
// comes to make its first change, it gets EINTR instead.
//
//   const Cancellation::Scope scope(&cancellation);   // On the running thread.
//   volume.Unlink(directory, name);
//
//   if (cancellation.Cancel()) ...                    // On another: the name will stay.
#pragma once

#include <cstdint>
#include <optional>

#include "base/mutex.h"

namespace epsfs {

// Thread-safe.
class Cancellation {
 public:
  // While it lives, what this thread does is a new operation under that Cancellation. With none,
  // the work is no part of any operation: it is never refused, and does not count as a change.
  class Scope {
   public:
    explicit Scope(Cancellation* cancellation);
    Scope(const Scope&) = delete;
    Scope& operator=(const Scope&) = delete;
    ~Scope();

   private:
    Cancellation* const outer_;
  };

  // To be made just before this thread changes anything. Throws EINTR if the operation has been
  // cancelled. Otherwise the operation can no longer be, and runs to its end.
  class Change {
   public:
    Change();
    // For a change that did not take place after all.
    void Withdraw() const;

   private:
    bool first_ = false;
  };

  // For an operation that may end short, such as a copy. Says that it is whole as it stands, with
  // that many bytes done, and so can be cancelled again. Throws EINTR if anyone has tried to.
  static void NoteProgress(uint64_t done_bytes);

  // None if it is too late. Otherwise the operation changes nothing more, and this is the progress
  // that it last noted, or 0.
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
