#include "lib/runtime.h"

#include <atomic>
#include <functional>

#include "base/thread_pool.h"

namespace epsfs::lib {
namespace {

// The wall time never changes. Only Sleep advances Now, so that a wait with a deadline still ends.
class StoppedClock final : public Clock {
 public:
  explicit StoppedClock(Timestamp time) : time_(time) {}

  Timestamp WallTime() const override { return time_; }
  Duration Now() const override { return Duration(slept_nanoseconds_); }
  void Sleep(Duration duration) override { slept_nanoseconds_ += duration.count(); }

 private:
  const Timestamp time_;
  std::atomic<Duration::rep> slept_nanoseconds_ = 0;
};

// Drops all work. A Task is then run by whoever waits for it, and a Job is never run.
class IdleExecutor final : public Executor {
 public:
  void Post(Duration /*delay*/, std::function<void()> /*work*/) override {}
};

}  // namespace

Runtime::Runtime(std::optional<Timestamp> fixed_time) {
  if (fixed_time) {
    clock_ = std::make_unique<StoppedClock>(*fixed_time);
    executor_ = std::make_unique<IdleExecutor>();
  } else {
    clock_ = std::make_unique<SystemClock>();
    executor_ = std::make_unique<ThreadPool>();
  }
}

}  // namespace epsfs::lib
