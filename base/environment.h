// Time, background work and logging, as interfaces: a test replaces them to run the whole stack on
// one thread, replayable from a seed.
#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <string_view>

namespace epsfs {

using Duration = std::chrono::nanoseconds;

// Wall-clock time. `nanoseconds` is below one billion, also before 1970.
struct Timestamp {
  int64_t seconds = 0;
  uint32_t nanoseconds = 0;

  friend auto operator<=>(const Timestamp&, const Timestamp&) = default;
};

// Thread-safe.
class Clock {
 public:
  virtual ~Clock() = default;

  virtual Timestamp WallTime() const = 0;
  // Time since an arbitrary start. It never goes back.
  virtual Duration Now() const = 0;
  virtual void Sleep(Duration duration) = 0;
};

// Runs work in the background, in no promised order. Use it through Task and Job
// (base/executor.h), with which nobody waits for work that has not started. Thread-safe.
class Executor {
 public:
  virtual ~Executor() = default;

  // `work` must not throw.
  virtual void Post(Duration delay, std::function<void()> work) = 0;
};

// The clock and the executor must outlive whatever is given this.
struct Environment {
  Clock& clock;
  Executor& executor;
  // Takes one line about a fault that no caller could be told of. Called from any thread.
  std::function<void(std::string_view)> log = [](std::string_view) {};
};

}  // namespace epsfs
