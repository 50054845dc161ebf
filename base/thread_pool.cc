#include "base/thread_pool.h"

#include <algorithm>
#include <ctime>
#include <exception>
#include <utility>

#include "base/memory.h"
#include "base/signals_blocked.h"

namespace epsfs {
namespace {

// One ParallelFor. Its own counters order the calls after the caller's earlier work, and before the
// caller's later work. TBB does that too, but where ThreadSanitizer cannot see it.
class SharedLoop {
 public:
  SharedLoop(size_t count, const std::function<void(size_t)>& body) : count_(count), body_(body) {
    next_.store(0, std::memory_order_release);
  }

  // Makes calls until none is left to start. Any number of threads may join at once.
  static void Join(void* context) noexcept {
    SharedLoop& loop = *static_cast<SharedLoop*>(context);
    static_cast<void>(loop.next_.load(std::memory_order_acquire));
    try {
      for (size_t i = loop.next_++; i < loop.count_; i = loop.next_++) loop.body_(i);
    } catch (...) {
      loop.next_ = loop.count_;
      if (!loop.failed_.exchange(true)) loop.failure_ = std::current_exception();
    }
    loop.leavers_.fetch_add(1, std::memory_order_release);
  }

  // Makes any calls that are left, and throws what a call threw. Every other thread must have left.
  void Finish() {
    Join(this);
    static_cast<void>(leavers_.load(std::memory_order_acquire));
    if (failure_) std::rethrow_exception(failure_);
  }

 private:
  const size_t count_;
  const std::function<void(size_t)>& body_;
  std::atomic<size_t> next_;
  std::atomic<size_t> leavers_ = 0;
  std::atomic<bool> failed_ = false;
  std::exception_ptr failure_;
};

}  // namespace

Timestamp SystemClock::WallTime() const {
  timespec now{};
  clock_gettime(CLOCK_REALTIME, &now);
  return {.seconds = now.tv_sec, .nanoseconds = static_cast<uint32_t>(now.tv_nsec)};
}

Duration SystemClock::Now() const { return std::chrono::steady_clock::now().time_since_epoch(); }

void SystemClock::Sleep(Duration duration) { std::this_thread::sleep_for(duration); }

ThreadPool::ThreadPool(size_t most_threads) : most_threads_(most_threads) {
  const SignalsBlocked blocked;
  try {
    const Lock lock(mutex_);
    threads_.reserve(most_threads);
    while (threads_.size() < std::min(most_threads, kFirstThreads)) AddThread();
  } catch (const std::exception&) {
    Stop();
    throw;
  }
}

void ThreadPool::AddThread() {
  threads_.emplace_back([this, memory = ThreadStartMemory()]() mutable {
    memory.Spend();
    while (const std::function<void()> work = Take()) {
      work();
      ++idle_threads_;
    }
  });
  ++idle_threads_;
}

void ThreadPool::Stop() {
  const Lock lock(mutex_);
  stopping_ = true;
  posted_.notify_all();
}

void ThreadPool::Post(Duration delay, std::function<void()> work) {
  {
    const Lock lock(mutex_);
    queue_.emplace(std::chrono::steady_clock::now() + delay, std::move(work));
  }
  posted_.notify_one();
}

// While one loop has the workers, no core is free. So other callers run their loops themselves.
void ThreadPool::ParallelFor(size_t count, const std::function<void(size_t)>& body) {
  SharedLoop loop(count, body);
  const size_t threads = std::min(count, cores());
  if (threads > 1 && !spreading_.exchange(true)) {
    const SignalsBlocked blocked;  // TBB may start its workers from this thread.
    cores_.Spread(threads, &SharedLoop::Join, &loop);
    spreading_ = false;
  }
  loop.Finish();
}

// Each call keeps its thread until all have begun, so that TBB has to start every worker.
void ThreadPool::StartWorkers() {
  const TimePoint deadline = std::chrono::steady_clock::now() + std::chrono::milliseconds(20);
  std::atomic<size_t> begun = 0;
  ParallelFor(cores(), [&](size_t) {
    ThreadStartMemory().Spend();
    ++begun;
    while (begun < cores() && std::chrono::steady_clock::now() < deadline) {
      std::this_thread::yield();
    }
  });
}

std::function<void()> ThreadPool::Take() {
  Lock lock(mutex_);
  while (!stopping_) {
    if (queue_.empty()) {
      lock.Wait(posted_);
    } else if (const TimePoint due = queue_.begin()->first;
               due > std::chrono::steady_clock::now()) {
      lock.WaitUntil(posted_, due);
    } else {
      auto work = std::move(queue_.extract(queue_.begin()).mapped());
      // This thread may have been the only one watching the next deadline.
      if (!queue_.empty()) posted_.notify_one();
      --idle_threads_;
      try {
        if (idle_threads_ == 0 && threads_.size() < most_threads_) AddThread();
      } catch (const std::exception&) {
        // Further work waits for one of the threads that there are.
      }
      return work;
    }
  }
  return nullptr;
}

}  // namespace epsfs
