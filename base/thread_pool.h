// The Clock and the Executor that run outside tests. Both are thread-safe.
#pragma once

#include <atomic>
#include <map>
#include <thread>
#include <vector>

#include "base/cores.h"
#include "base/environment.h"
#include "base/mutex.h"

namespace epsfs {

class SystemClock final : public Clock {
 public:
  Timestamp WallTime() const override;
  Duration Now() const override;
  void Sleep(Duration duration) override;
};

// ParallelFor runs on TBB's workers. What is posted runs on threads of the pool's own, since such
// work waits for timers, locks and the device. The pool adds a thread whenever all are busy, so a
// commit never waits behind other work. All these threads block every signal. Work that has not
// started when the pool is destroyed is dropped.
class ThreadPool final : public Executor {
 public:
  // These are started at once. They are enough for one store, even if no more can be had later.
  static constexpr size_t kFirstThreads = 12;
  static constexpr size_t kMostThreads = 256;

  explicit ThreadPool(size_t most_threads = kMostThreads);
  ~ThreadPool() override { Stop(); }

  void Post(Duration delay, std::function<void()> work) override;
  void ParallelFor(size_t count, const std::function<void(size_t)>& body) override;
  size_t cores() const override { return cores_.count(); }

  // Starts TBB's workers now, rather than at their first use. TBB ends the process if one worker
  // fails to start another, so a daemon calls this while it still has memory and nothing to lose.
  void StartWorkers();

 private:
  using TimePoint = std::chrono::steady_clock::time_point;

  // The new thread inherits the caller's signal mask.
  void AddThread() REQUIRES(mutex_);
  void Stop();
  // Waits for work that is due. Returns an empty function once the pool is stopping.
  std::function<void()> Take();

  Cores cores_;
  std::atomic<bool> spreading_ = false;  // A ParallelFor has TBB's workers.
  const size_t most_threads_;
  Mutex mutex_;
  std::condition_variable posted_;
  std::multimap<TimePoint, std::function<void()>> queue_ GUARDED_BY(mutex_);
  bool stopping_ GUARDED_BY(mutex_) = false;
  std::atomic<size_t> idle_threads_ = 0;
  std::vector<std::jthread> threads_ GUARDED_BY(mutex_);
};

}  // namespace epsfs
