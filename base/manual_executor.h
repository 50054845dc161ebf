// A Clock and Executor for tests. Time passes and work runs only when asked. Not thread-safe.
#pragma once

#include <map>

#include "base/environment.h"

namespace epsfs {

class ManualExecutor final : public Clock, public Executor {
 public:
  Environment environment() { return {.clock = *this, .executor = *this}; }

  Timestamp WallTime() const override;
  Duration Now() const override { return now_; }
  // Moves the clock and runs nothing.
  void Sleep(Duration duration) override { now_ += duration; }
  void Post(Duration delay, std::function<void()> work) override;

  // Runs one piece of the work that is due, picked by `choice`. False if none is due.
  bool RunOne(uint64_t choice = 0);
  // Moves the clock, and runs all the work that falls due on the way, on the caller's thread.
  void Advance(Duration duration);

 private:
  Duration now_{};
  std::multimap<Duration, std::function<void()>> queue_;
};

}  // namespace epsfs
