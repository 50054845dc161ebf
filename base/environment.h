// Time, background work and logging, as interfaces: a test replaces them to run the whole stack on
// one thread, replayable from a seed.
#pragma once

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <cstdint>
#include <functional>
#include <string_view>
#include <utility>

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

// Runs work on other threads, in no promised order. Thread-safe.
class Executor {
 public:
  virtual ~Executor() = default;

  // Runs `work` in the background. It may block, and must not throw. Use Post through Task and Job
  // (base/executor.h), with which nobody waits for work that has not started.
  virtual void Post(Duration delay, std::function<void()> work) = 0;

  // Calls `body` once with each number below `count`, and returns when all the calls have. They
  // run on the calling thread and on any cores that are free. So `body` only computes: it does no
  // I/O, and waits for nothing but a lock that is held briefly. Waking a core costs tens of
  // microseconds, so each call should have at least that much to do. If a call throws, the others
  // may be skipped, and ParallelFor throws the same. The default is a plain loop.
  virtual void ParallelFor(size_t count, const std::function<void(size_t)>& body) {
    for (size_t i = 0; i < count; ++i) body(i);
  }
  // How many calls of one ParallelFor can run at once. Queues of work take their length from this.
  virtual size_t cores() const { return 1; }
};

// The clock and the executor must outlive every object that is given the Environment.
struct Environment {
  // Formats a line for `log`, cut to 1 KiB. It allocates nothing and throws nothing, so it can
  // report any failure.
  template <typename... Args>
  void Report(fmt::format_string<Args...> format, Args&&... args) const noexcept {
    try {
      std::array<char, 1024> line{};
      const size_t size =
          fmt::format_to_n(line.data(), line.size(), format, std::forward<Args>(args)...).size;
      log({line.data(), std::min(size, line.size())});
    } catch (...) {
      // Logging itself has failed, so the line is lost.
    }
  }

  Clock& clock;
  Executor& executor;
  // Takes one line about a fault that no caller could be told of. Called from any thread.
  std::function<void(std::string_view)> log = [](std::string_view) {};
  // Asked before each change, which is refused with ENOMEM if the answer is no. See MemoryReserve.
  std::function<bool()> has_memory_to_spare = [] { return true; };
};

}  // namespace epsfs
