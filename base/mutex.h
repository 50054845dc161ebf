// A mutex and a scoped lock, annotated so that clang's -Wthread-safety checks their use.
#pragma once

#include <condition_variable>
#include <mutex>

#ifdef __clang__
#define EPSFS_LOCK_ATTRIBUTE(x) __attribute__((x))
#else
#define EPSFS_LOCK_ATTRIBUTE(x)
#endif

// Abseil's headers may define this name too, with the same meaning.
#ifndef GUARDED_BY
#define GUARDED_BY(mutex) EPSFS_LOCK_ATTRIBUTE(guarded_by(mutex))
#endif
#define REQUIRES(...) EPSFS_LOCK_ATTRIBUTE(requires_capability(__VA_ARGS__))
// Turns the check off for a function that runs a callback under its own caller's locks.
#define PASSES_LOCKS_ON EPSFS_LOCK_ATTRIBUTE(no_thread_safety_analysis)

namespace epsfs {

class EPSFS_LOCK_ATTRIBUTE(capability("mutex")) Mutex {
 private:
  friend class Lock;
  std::mutex mutex_;
};

// Holds a Mutex until the end of the scope.
class EPSFS_LOCK_ATTRIBUTE(scoped_lockable) Lock {
 public:
  explicit Lock(Mutex& mutex) EPSFS_LOCK_ATTRIBUTE(acquire_capability(mutex))
      : lock_(mutex.mutex_) {}
  // If another thread holds the mutex, calls `before_waiting` first, which may throw.
  Lock(Mutex& mutex, const auto& before_waiting) EPSFS_LOCK_ATTRIBUTE(acquire_capability(mutex))
      : lock_(mutex.mutex_, std::try_to_lock) {
    if (lock_.owns_lock()) return;
    before_waiting();
    lock_.lock();
  }
  ~Lock() EPSFS_LOCK_ATTRIBUTE(release_capability()) {}  // NOLINT(modernize-use-equals-default)

  void Wait(std::condition_variable& condition) { condition.wait(lock_); }
  void WaitUntil(std::condition_variable& condition, auto deadline) {
    condition.wait_until(lock_, deadline);
  }

 private:
  std::unique_lock<std::mutex> lock_;
};

}  // namespace epsfs
