// A Clock and Executor whose threads take turns with the test's own, so that only one ever runs and
// a seed decides every switch. Unlike ManualExecutor, it lets a writer act in the middle of a
// checkpoint. Time moves only when every thread is asleep or blocked.
//
// A thread may lose its turn at any lock, and does so where it would block: the test program is
// linked so that locking a mutex and using a condition come here. A deadlock aborts.
#pragma once

#include <pthread.h>
#include <semaphore.h>

#include <condition_variable>
#include <deque>
#include <map>
#include <thread>
#include <vector>

#include "base/environment.h"
#include "tests/support/seeds.h"

namespace epsfs {

// To be used from the thread that made it, and from the work that it runs.
class Interleaver final : public Clock, public Executor {
 public:
  explicit Interleaver(uint64_t seed);
  Interleaver(const Interleaver&) = delete;
  Interleaver& operator=(const Interleaver&) = delete;
  ~Interleaver() override;

  Timestamp WallTime() const override;
  Duration Now() const override { return now_; }
  // Other threads run meanwhile.
  void Sleep(Duration duration) override;
  void Post(Duration delay, std::function<void()> work) override;
  // Makes the calls on the running thread, in a random order. Others may run between two calls.
  void ParallelFor(size_t count, const std::function<void(size_t)>& body) override;

  // Gives the turn to another thread, if one can run.
  void Yield();
  // Returns once no work is due or under way.
  void Settle();

  // The running thread may lose its turn at a request to the device.
  void AtRequest();
  // Calls `body` with each number below `count`, in a random order.
  void InRandomOrder(size_t count, const std::function<void(size_t)>& body);
  // These stand in for the calls on mutexes and conditions.
  void LockMutex(pthread_mutex_t* mutex);
  void Wait(const std::condition_variable* condition, pthread_mutex_t* mutex);
  void Notify(const std::condition_variable* condition);

 private:
  struct Actor {
    sem_t turn{};
    bool busy = false;
    // What the thread is waiting for.
    Duration wake{};
    pthread_mutex_t* mutex = nullptr;
    const std::condition_variable* condition = nullptr;
    bool settling = false;
    std::thread thread;
  };

  Actor& AddActor();
  void Serve(Actor& actor);
  bool CanRun(const Actor& actor) const;
  // Null if no thread but the running one can run.
  Actor* PickOther();
  // Returns once the running thread can go on. Moves the clock whenever no thread can.
  void Block();
  void AdvanceClock();
  void Acquire(pthread_mutex_t* mutex);
  void SwitchTo(Actor& actor);

  Random random_;
  const uint64_t request_odds_;
  const uint64_t lock_odds_;
  Duration now_{};
  std::multimap<Duration, std::function<void()>> timers_;
  std::vector<std::function<void()>> due_;
  std::deque<Actor> actors_;  // The first is the test's thread.
  Actor* running_ = nullptr;
  bool stopping_ = false;
};

}  // namespace epsfs
