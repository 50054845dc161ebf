// The Clock and the Executor that run outside tests. Both are thread-safe.
#pragma once

#include <map>
#include <thread>
#include <vector>

#include "base/environment.h"
#include "base/mutex.h"

namespace epsfs {

class SystemClock final : public Clock {
 public:
  Timestamp WallTime() const override;
  Duration Now() const override;
  void Sleep(Duration duration) override;
};

// The threads mostly wait for the device, so their number bounds the requests in flight. They block
// all signals. Work that has not started when the pool is destroyed is dropped.
class ThreadPool final : public Executor {
 public:
  // One store never keeps 20 threads busy, so a commit does not have to wait for a thread.
  explicit ThreadPool(unsigned threads = 20);
  ~ThreadPool() override { Stop(); }

  void Post(Duration delay, std::function<void()> work) override;

 private:
  using TimePoint = std::chrono::steady_clock::time_point;

  void Stop();
  // Waits for work that is due. Returns an empty function once the pool is stopping.
  std::function<void()> Take();

  Mutex mutex_;
  std::condition_variable posted_;
  std::multimap<TimePoint, std::function<void()>> queue_ GUARDED_BY(mutex_);
  bool stopping_ GUARDED_BY(mutex_) = false;
  std::vector<std::jthread> threads_;
};

}  // namespace epsfs
