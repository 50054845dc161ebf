#include "base/thread_pool.h"

#include <gtest/gtest.h>
#include <pthread.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <latch>
#include <set>
#include <vector>

#include "base/manual_executor.h"
#include "tests/support/errors.h"

namespace epsfs {
namespace {

bool BlocksSignal(int signal) {
  sigset_t mask;
  pthread_sigmask(SIG_SETMASK, nullptr, &mask);
  return sigismember(&mask, signal) == 1;
}

// The counts are plain integers, so that ThreadSanitizer checks the order that ParallelFor
// promises.
bool CallsEachNumberOnce(Executor& executor, size_t count) {
  std::vector<int> calls(count);
  executor.ParallelFor(count, [&](size_t i) { ++calls[i]; });
  return calls == std::vector<int>(count, 1);
}

TEST(ParallelFor, CallsEachNumberOnceFromAnyNumberOfThreadsAndWhenNested) {
  ThreadPool pool;
  std::vector<std::jthread> callers(4);
  for (std::jthread& caller : callers) {
    caller = std::jthread([&] {
      for (size_t count = 0; count < 300; ++count) EXPECT_TRUE(CallsEachNumberOnce(pool, count));
      pool.ParallelFor(8, [&](size_t) { EXPECT_TRUE(CallsEachNumberOnce(pool, 100)); });
    });
  }
}

TEST(ParallelFor, UsesEveryCoreAndItsWorkersBlockSignals) {
  ThreadPool pool;
  std::latch all_running(static_cast<ptrdiff_t>(pool.cores()));
  std::vector<std::thread::id> threads(pool.cores());
  pool.ParallelFor(pool.cores(), [&](size_t i) {
    threads[i] = std::this_thread::get_id();
    EXPECT_TRUE(BlocksSignal(SIGTERM) || pool.cores() == 1);
    all_running.arrive_and_wait();
  });
  EXPECT_EQ(std::set(threads.begin(), threads.end()).size(), pool.cores());
  EXPECT_FALSE(BlocksSignal(SIGTERM));
}

TEST(ParallelFor, ThrowsWhatACallThrewOnceNoCallIsRunning) {
  ThreadPool pool;
  pool.StartWorkers();
  std::atomic<int> running = 0;
  const auto body = [&](size_t i) {
    if (i == 5) Fail(E2BIG, "too large");
    ++running;
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
    --running;
  };
  EXPECT_EQ(CodeOf([&] { pool.ParallelFor(100, body); }), E2BIG);
  EXPECT_EQ(running, 0);
  EXPECT_TRUE(CallsEachNumberOnce(pool, 100));
}

TEST(ParallelFor, WorksInAChildThatHasLostTheWorkers) {
  ThreadPool pool;
  pool.StartWorkers();
  std::this_thread::sleep_for(std::chrono::milliseconds(100));  // The workers fall asleep.
  const pid_t child = fork();
  if (child == 0) _exit(CallsEachNumberOnce(pool, 1000) ? 0 : 1);
  int status = -1;
  waitpid(child, &status, 0);
  EXPECT_EQ(status, 0);
}

TEST(ParallelFor, HasOrdersThatVaryAndCanBeReplayedInTests) {
  const auto ten_orders = [] {
    ManualExecutor executor;
    std::vector<std::vector<size_t>> orders(10);
    for (auto& order : orders) executor.ParallelFor(12, [&](size_t i) { order.push_back(i); });
    return orders;
  };
  const auto orders = ten_orders();
  EXPECT_EQ(orders, ten_orders());
  EXPECT_GT(std::set(orders.begin(), orders.end()).size(), 3);
  ManualExecutor executor;
  for (size_t count = 0; count < 100; ++count) EXPECT_TRUE(CallsEachNumberOnce(executor, count));
}

TEST(ThreadPool, HasAThreadForNewWorkWhileAllOthersAreBlocked) {
  constexpr ptrdiff_t kBlocked = 3 * ThreadPool::kFirstThreads;
  std::latch all_running(kBlocked + 1);
  ThreadPool pool;
  for (ptrdiff_t i = 0; i < kBlocked; ++i) {
    pool.Post({}, [&] {
      EXPECT_TRUE(BlocksSignal(SIGTERM));
      all_running.arrive_and_wait();
    });
  }
  all_running.arrive_and_wait();
}

}  // namespace
}  // namespace epsfs
