#include "tests/crash/interleaver.h"

#include <pthread.h>

#include <condition_variable>
#include <mutex>
#include <span>
#include <utility>

#include "base/error.h"

namespace epsfs {
namespace {

constexpr uint64_t kDeadlockTurns = 1000;

// The one that this thread takes turns in, if any.
thread_local Interleaver* current = nullptr;

void Await(sem_t& turn) {
  while (sem_wait(&turn) != 0) EPSFS_ASSERT(errno == EINTR);
}

void LockInTurn(pthread_mutex_t* mutex) {
  while (pthread_mutex_trylock(mutex) != 0) current->Blocked();
}

}  // namespace

// The linker's --wrap sends calls of X to __wrap_X, and those of __real_X to X.
#define CONDITION_WAIT "_ZNSt18condition_variable4waitERSt11unique_lockISt5mutexE"
int RealLock(pthread_mutex_t* mutex) asm("__real_pthread_mutex_lock");
int WrappedLock(pthread_mutex_t* mutex) asm("__wrap_pthread_mutex_lock");
void RealWait(std::condition_variable* condition,
              std::unique_lock<std::mutex>& lock) asm("__real_" CONDITION_WAIT);
void WrappedWait(std::condition_variable* condition,
                 std::unique_lock<std::mutex>& lock) asm("__wrap_" CONDITION_WAIT);

int WrappedLock(pthread_mutex_t* mutex) {
  if (current == nullptr) return RealLock(mutex);
  current->AtLock();
  LockInTurn(mutex);
  return 0;
}

// Wakes up unasked, as any wait may.
void WrappedWait(std::condition_variable* condition, std::unique_lock<std::mutex>& lock) {
  if (current == nullptr) {
    RealWait(condition, lock);
    return;
  }
  pthread_mutex_unlock(lock.mutex()->native_handle());
  current->Blocked();
  LockInTurn(lock.mutex()->native_handle());
}

Interleaver::Interleaver(uint64_t seed)
    : random_(seed),
      request_odds_(random_.Between(1, 8)),
      lock_odds_(uint64_t{32} << random_.Below(6)) {
  for (Actor& actor : actors_) sem_init(&actor.turn, 0, 0);
  running_->busy = true;
  for (Actor& actor : std::span(actors_).subspan(1)) {
    threads_.emplace_back([this, &actor] { Serve(actor); });
  }
  EPSFS_ASSERT(std::exchange(current, this) == nullptr);
}

Interleaver::~Interleaver() {
  Settle();
  current = nullptr;
  stopping_ = true;
  for (Actor& actor : actors_) sem_post(&actor.turn);
  for (std::thread& thread : threads_) thread.join();
  for (Actor& actor : actors_) sem_destroy(&actor.turn);
}

void Interleaver::Post(Duration delay, std::function<void()> work) {
  timers_.Post(delay,
               [this, later = std::move(work)]() mutable { due_.push_back(std::move(later)); });
}

void Interleaver::Serve(Actor& actor) {
  Await(actor.turn);
  current = this;
  while (!stopping_) {
    actor.busy = true;
    std::swap(random_.Pick(due_), due_.back());
    std::function<void()> work = std::move(due_.back());
    due_.pop_back();
    work();
    work = nullptr;
    actor.busy = false;
    if (due_.empty() || random_.OneIn(4)) SwitchTo(*PickOther());
  }
  current = nullptr;
}

Interleaver::Actor* Interleaver::PickOther() {
  while (timers_.RunOne()) {
  }
  const uint64_t first = random_.Below(actors_.size());
  for (size_t i = 0; i < actors_.size(); ++i) {
    Actor& actor = actors_.at((first + i) % actors_.size());
    if (&actor != running_ && (actor.busy || !due_.empty())) return &actor;
  }
  return nullptr;
}

void Interleaver::SwitchTo(Actor& actor) {
  Actor& self = *std::exchange(running_, &actor);
  sem_post(&actor.turn);
  Await(self.turn);
}

void Interleaver::Yield() {
  if (Actor* other = PickOther()) SwitchTo(*other);
}

void Interleaver::Settle() {
  while (Actor* other = PickOther()) SwitchTo(*other);
}

void Interleaver::AtRequest() {
  if (random_.OneIn(request_odds_)) Yield();
}

void Interleaver::AtLock() {
  blocked_turns_ = 0;
  if (random_.OneIn(lock_odds_)) Yield();
}

void Interleaver::Blocked() {
  EPSFS_ASSERT(++blocked_turns_ < kDeadlockTurns);
  Yield();
}

}  // namespace epsfs
