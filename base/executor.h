// The two shapes of background work: a Task runs once, a Job whenever it is asked to.
#pragma once

#include <functional>
#include <memory>

#include "base/environment.h"

namespace epsfs {

// Work that runs exactly once: on the executor, or on the first thread that needs it done.
// Copies share the work. Thread-safe.
class Task {
 public:
  explicit Task(std::function<void()> work);

  // If the executor cannot take the work, the first thread that waits for it does it.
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
class Job {
 public:
  // What `work` throws is logged.
  Job(const Environment& environment, std::function<void()> work);
  Job(const Job&) = delete;
  Job& operator=(const Job&) = delete;
  ~Job() { Stop(); }

  // Asks for a run after `delay`, unless one that is due sooner has yet to start. False if
  // there is no memory for the request: a caller that depends on the work must then do it.
  bool Schedule(Duration delay = {}) noexcept;
  // Waits for a run in progress, and allows no more. Not to be called from the work.
  void Stop();

 private:
  struct State;
  std::shared_ptr<State> state_;
};

}  // namespace epsfs
