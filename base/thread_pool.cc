#include "base/thread_pool.h"

#include <pthread.h>

#include <boost/scope_exit.hpp>
#include <csignal>
#include <ctime>
#include <exception>
#include <utility>

#include "base/memory.h"

namespace epsfs {

Timestamp SystemClock::WallTime() const {
  timespec now{};
  clock_gettime(CLOCK_REALTIME, &now);
  return {.seconds = now.tv_sec, .nanoseconds = static_cast<uint32_t>(now.tv_nsec)};
}

Duration SystemClock::Now() const { return std::chrono::steady_clock::now().time_since_epoch(); }

void SystemClock::Sleep(Duration duration) { std::this_thread::sleep_for(duration); }

ThreadPool::ThreadPool(unsigned threads) {
  sigset_t all;
  sigset_t before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  BOOST_SCOPE_EXIT_ALL(&) { pthread_sigmask(SIG_SETMASK, &before, nullptr); };
  try {
    threads_.reserve(threads);
    while (threads_.size() < threads) {
      threads_.emplace_back([this, memory = ThreadStartMemory()]() mutable {
        memory.Spend();
        while (const std::function<void()> work = Take()) work();
      });
    }
  } catch (const std::exception&) {
    Stop();
    throw;
  }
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
      return work;
    }
  }
  return nullptr;
}

}  // namespace epsfs
