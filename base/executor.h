// Background work that is safe to wait for. A Task runs once, and a Job each time it is scheduled.
#pragma once

#include <boost/core/noncopyable.hpp>
#include <functional>
#include <memory>

#include "base/environment.h"

namespace epsfs {

// Work that runs at most once: on the executor, or on the first thread that waits for it, so a busy
// executor cannot cause a deadlock. Copies of a Task share the work. Thread-safe.
class Task {
 public:
  explicit Task(std::function<void()> work);

  // Posts the work. If the executor refuses, the work is left to the first thread that waits.
  void Start(Executor& executor) const noexcept;
  // Returns once the work is done, and throws what it threw.
  void Wait() const;
  // Waits, and ignores what the work threw.
  void Join() const noexcept;

 private:
  struct State;
  std::shared_ptr<State> state_;
};

// Recurring work, never run twice at once. Thread-safe.
class Job : boost::noncopyable {
 public:
  // What `work` throws is logged.
  Job(const Environment& environment, std::function<void()> work);
  ~Job() { Stop(); }

  // Asks for a run after `delay`, unless an earlier run is still to start. Returns false if there
  // is no memory for the request: a caller that depends on the work must then do the work itself.
  bool Schedule(Duration delay = {}) noexcept;
  // Waits for a run in progress, and allows no more. Not to be called from the work.
  void Stop();

 private:
  struct State;
  std::shared_ptr<State> state_;
};

}  // namespace epsfs
