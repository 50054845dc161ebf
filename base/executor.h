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

  void Start(Executor& executor) const;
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
  // `work` must not throw.
  Job(const Environment& environment, std::function<void()> work);
  Job(const Job&) = delete;
  Job& operator=(const Job&) = delete;
  ~Job() { Stop(); }

  // Asks for a run after `delay`, unless one that is due sooner has yet to start.
  void Schedule(Duration delay = {});
  // Waits for a run in progress, and allows no more. Not to be called from the work.
  void Stop();

 private:
  struct State;
  std::shared_ptr<State> state_;
};

}  // namespace epsfs
