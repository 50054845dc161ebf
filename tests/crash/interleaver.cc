#include "tests/crash/interleaver.h"

#include <algorithm>
#include <mutex>
#include <utility>

#include "base/error.h"
#include "base/manual_executor.h"

namespace epsfs {
namespace {

// The Interleaver in which this thread takes turns, if any.
thread_local Interleaver* current = nullptr;

void Await(sem_t& turn) {
  while (sem_wait(&turn) != 0) EPSFS_ASSERT(errno == EINTR);
}

bool IsUnlocked(pthread_mutex_t* mutex) {
  return pthread_mutex_trylock(mutex) == 0 && pthread_mutex_unlock(mutex) == 0;
}

}  // namespace

// The linker's --wrap sends calls of X to __wrap_X, and those of __real_X to X.
#define CONDITION_WAIT "_ZNSt18condition_variable4waitERSt11unique_lockISt5mutexE"
#define CONDITION_NOTIFY "_ZNSt18condition_variable10notify_allEv"
int RealLock(pthread_mutex_t* mutex) asm("__real_pthread_mutex_lock");
int WrappedLock(pthread_mutex_t* mutex) asm("__wrap_pthread_mutex_lock");
void RealWait(std::condition_variable* condition,
              std::unique_lock<std::mutex>& lock) asm("__real_" CONDITION_WAIT);
void WrappedWait(std::condition_variable* condition,
                 std::unique_lock<std::mutex>& lock) asm("__wrap_" CONDITION_WAIT);
void RealNotify(std::condition_variable* condition) asm("__real_" CONDITION_NOTIFY);
void WrappedNotify(std::condition_variable* condition) asm("__wrap_" CONDITION_NOTIFY);

int WrappedLock(pthread_mutex_t* mutex) {
  if (current == nullptr) return RealLock(mutex);
  current->LockMutex(mutex);
  return 0;
}

void WrappedWait(std::condition_variable* condition, std::unique_lock<std::mutex>& lock) {
  if (current == nullptr) return RealWait(condition, lock);
  current->Wait(condition, lock.mutex()->native_handle());
}

void WrappedNotify(std::condition_variable* condition) {
  if (current == nullptr) return RealNotify(condition);
  current->Notify(condition);
}

Interleaver::Interleaver(uint64_t seed)
    : random_(seed),
      request_odds_(random_.Between(1, 8)),
      lock_odds_(uint64_t{32} << random_.Below(6)) {
  running_ = &AddActor();
  running_->busy = true;
  EPSFS_ASSERT(std::exchange(current, this) == nullptr);
}

Interleaver::~Interleaver() {
  Settle();
  current = nullptr;
  stopping_ = true;
  for (Actor& actor : actors_) {
    sem_post(&actor.turn);
    if (actor.thread.joinable()) actor.thread.join();
    sem_destroy(&actor.turn);
  }
}

Interleaver::Actor& Interleaver::AddActor() {
  Actor& actor = actors_.emplace_back();
  sem_init(&actor.turn, 0, 0);
  if (actors_.size() > 1) actor.thread = std::thread([this, &actor] { Serve(actor); });
  return actor;
}

Timestamp Interleaver::WallTime() const {
  return {.seconds = std::chrono::floor<std::chrono::seconds>(now_).count()};
}

void Interleaver::Post(Duration delay, std::function<void()> work) {
  timers_.emplace(now_ + delay, std::move(work));
}

void Interleaver::InRandomOrder(size_t count, const std::function<void(size_t)>& body) {
  ForEachInSeededOrder(count, random_.Next(), body);
}

void Interleaver::ParallelFor(size_t count, const std::function<void(size_t)>& body) {
  InRandomOrder(count, [&](size_t i) {
    if (random_.OneIn(lock_odds_)) Yield();
    body(i);
  });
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
    if (random_.OneIn(4)) Yield();
    Block();
  }
  current = nullptr;
}

bool Interleaver::CanRun(const Actor& actor) const {
  if (!actor.busy) return stopping_ || !due_.empty();
  if (actor.settling) return due_.empty() && std::ranges::count(actors_, true, &Actor::busy) == 1;
  return actor.wake <= now_ && actor.condition == nullptr &&
         (actor.mutex == nullptr || IsUnlocked(actor.mutex));
}

// There is always a thread for work that is due, as there is in a ThreadPool.
Interleaver::Actor* Interleaver::PickOther() {
  while (!timers_.empty() && timers_.begin()->first <= now_) {
    due_.push_back(std::move(timers_.extract(timers_.begin()).mapped()));
  }
  if (!due_.empty() && std::ranges::all_of(actors_, &Actor::busy)) AddActor();
  std::vector<Actor*> candidates;
  bool has_idle = !running_->busy;
  for (Actor& actor : actors_) {
    if (&actor == running_ || !CanRun(actor)) continue;
    if (actor.busy || !std::exchange(has_idle, true)) candidates.push_back(&actor);
  }
  return candidates.empty() ? nullptr : random_.Pick(candidates);
}

void Interleaver::AdvanceClock() {
  Duration next = timers_.empty() ? Duration::max() : timers_.begin()->first;
  for (const Actor& actor : actors_) {
    if (actor.wake > now_) next = std::min(next, actor.wake);
  }
  const bool deadlock = next == Duration::max();
  EPSFS_ASSERT(!deadlock);
  now_ = next;
}

void Interleaver::Block() {
  Actor& self = *running_;
  while (!stopping_) {
    Actor* other = PickOther();
    if (CanRun(self)) return;
    other != nullptr ? SwitchTo(*other) : AdvanceClock();
  }
}

void Interleaver::SwitchTo(Actor& actor) {
  Actor& self = *std::exchange(running_, &actor);
  sem_post(&actor.turn);
  Await(self.turn);
}

void Interleaver::Yield() {
  if (Actor* other = PickOther()) SwitchTo(*other);
}

void Interleaver::Sleep(Duration duration) {
  running_->wake = now_ + duration;
  Block();
}

void Interleaver::Settle() {
  running_->settling = true;
  Block();
  running_->settling = false;
}

void Interleaver::AtRequest() {
  if (random_.OneIn(request_odds_)) Yield();
}

void Interleaver::Acquire(pthread_mutex_t* mutex) {
  while (pthread_mutex_trylock(mutex) != 0) {
    running_->mutex = mutex;
    Block();
    running_->mutex = nullptr;
  }
}

void Interleaver::LockMutex(pthread_mutex_t* mutex) {
  if (random_.OneIn(lock_odds_)) Yield();
  Acquire(mutex);
}

void Interleaver::Wait(const std::condition_variable* condition, pthread_mutex_t* mutex) {
  pthread_mutex_unlock(mutex);
  running_->condition = condition;
  Block();
  Acquire(mutex);
}

void Interleaver::Notify(const std::condition_variable* condition) {
  for (Actor& actor : actors_) {
    if (actor.condition == condition) actor.condition = nullptr;
  }
}

}  // namespace epsfs
