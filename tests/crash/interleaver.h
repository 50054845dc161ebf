// An Executor whose threads take turns with the test's own, so that only one ever runs and a seed
// decides every switch. Unlike ManualExecutor, it lets a writer act in the middle of a checkpoint.
//
// A thread may lose its turn at any lock, and does so where it would block: the test program is
// linked so that locking a mutex and waiting on a condition come here. A deadlock aborts.
#pragma once

#include <semaphore.h>

#include <array>
#include <thread>
#include <vector>

#include "base/manual_executor.h"
#include "tests/support/seeds.h"

namespace epsfs {

// To be used from the thread that made it, and from the work that it runs.
class Interleaver final : public Executor {
 public:
  explicit Interleaver(uint64_t seed);
  Interleaver(const Interleaver&) = delete;
  Interleaver& operator=(const Interleaver&) = delete;
  ~Interleaver() override;

  // It moves only by Sleep.
  Clock& clock() { return timers_; }
  void Post(Duration delay, std::function<void()> work) override;

  // Gives the turn to another thread, if one has something to do.
  void Yield();
  // Returns once all the work that is due has been done.
  void Settle();

  // Where the running thread may lose its turn, or must.
  void AtRequest();
  void AtLock();
  void Blocked();

 private:
  struct Actor {
    sem_t turn{};
    bool busy = false;
  };

  void Serve(Actor& actor);
  // Null if no other thread has anything to do.
  Actor* PickOther();
  void SwitchTo(Actor& actor);

  Random random_;
  const uint64_t request_odds_;
  const uint64_t lock_odds_;
  ManualExecutor timers_;
  std::vector<std::function<void()>> due_;
  std::array<Actor, 3> actors_;  // The first is the test's thread.
  Actor* running_ = actors_.data();
  uint64_t blocked_turns_ = 0;  // In a row.
  bool stopping_ = false;
  std::vector<std::thread> threads_;
};

}  // namespace epsfs
