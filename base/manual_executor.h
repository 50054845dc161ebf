// A Clock and Executor for tests. Time passes and work runs only when asked. Not thread-safe.
#pragma once

#include <cstdint>
#include <map>

#include "base/environment.h"

namespace epsfs {

// Calls `body` with each number below `count`, in an order that `seed` decides. Allocates nothing.
void ForEachInSeededOrder(size_t count, uint64_t seed, const std::function<void(size_t)>& body);

class ManualExecutor final : public Clock, public Executor {
 public:
  Environment environment() { return {.clock = *this, .executor = *this}; }

  Timestamp WallTime() const override;
  Duration Now() const override { return now_; }
  // Moves the clock and runs nothing.
  void Sleep(Duration duration) override { now_ += duration; }
  void Post(Duration delay, std::function<void()> work) override;
  // Makes the calls on the caller's thread, in an order that differs each time.
  void ParallelFor(size_t count, const std::function<void(size_t)>& body) override {
    ForEachInSeededOrder(count, orders_++, body);
  }

  // Runs one piece of the work that is due, picked by `choice`. False if none is due.
  bool RunOne(uint64_t choice = 0);
  // Moves the clock, and runs all the work that falls due on the way, on the caller's thread.
  void Advance(Duration duration);

 private:
  Duration now_{};
  uint64_t orders_ = 1;  // The seed of the next ParallelFor.
  std::multimap<Duration, std::function<void()>> queue_;
};

}  // namespace epsfs
