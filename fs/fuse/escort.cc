#include "fs/fuse/escort.h"

#include <sched.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <utility>

#include "fs/fuse/caller.h"

namespace epsfs::fuse {
namespace {

constexpr auto kTimeBetweenGuardsLooks = std::chrono::milliseconds(2);
// How many requests in a row a caller must send before it is escorted, at first and at most.
constexpr uint64_t kEarliestStart = 16;
constexpr uint64_t kLatestStart = 8192;
// An escort saves about as much time on this many requests as one stall can lose.
constexpr uint64_t kRequestsWorthAStall = 256;
// Asking /proc where the caller is costs about as much as one request.
constexpr uint64_t kRequestsBetweenFollows = 128;

thread_local Escort* escort_of_this_thread = nullptr;

bool SetPolicy(pid_t thread, int policy) {
  const sched_param no_priority{};
  return sched_setscheduler(thread, policy, &no_priority) == 0;
}

// Leaving SCHED_IDLE takes the same right as raising one's priority, which is safe to try.
bool MayLeaveLowPolicy() {
  const int nice = getpriority(PRIO_PROCESS, 0);
  return nice > PRIO_MIN && setpriority(PRIO_PROCESS, 0, nice - 1) == 0 &&
         setpriority(PRIO_PROCESS, 0, nice) == 0;
}

}  // namespace

void BindThisThread(std::optional<int> cpu) {
  cpu_set_t cpus;
  if (sched_getaffinity(getpid(), sizeof cpus, &cpus) != 0) return;
  if (cpu && CPU_ISSET(*cpu, &cpus)) {
    CPU_ZERO(&cpus);
    CPU_SET(*cpu, &cpus);
  }
  sched_setaffinity(0, sizeof cpus, &cpus);  // After a failure the thread is merely slower.
}

Escort::Escort(EscortGuard& guard, Place place)
    : guard_(guard), place_(place), thread_(gettid()), starts_after_(kEarliestStart) {
  escort_of_this_thread = this;
  const Lock lock(guard_.mutex_);
  guard_.escorts_.push_back(*this);
}

Escort::~Escort() {
  End();
  escort_of_this_thread = nullptr;
  const Lock lock(guard_.mutex_);
  guard_.escorts_.erase(guard_.escorts_.iterator_to(*this));
}

void Escort::BeforeRequest(const RequestSummary& request) {
  if (!guard_.may_lower_) return;
  if (stalled_) {
    stalled_ = false;
    const bool paid = in_a_row_ > starts_after_ + kRequestsWorthAStall;
    starts_after_ = paid ? kEarliestStart : std::min(2 * starts_after_, kLatestStart);
    End();
  }
  // A job's thread would inherit the policy. And while the kernel reads ahead, the caller has work
  // for a CPU of its own.
  if (request.may_start_job || request.reads_ahead) return End();
  // The kernel sent the request of its own accord, or for a caller in another PID namespace.
  if (request.thread == 0) return;
  requests_.store(requests_.load(std::memory_order_relaxed) + 1, std::memory_order_relaxed);
  if (std::exchange(caller_, request.thread) != request.thread) return End();
  ++in_a_row_;
  if (place_ == Place::kFollow && in_a_row_ > starts_after_ &&
      (in_a_row_ - starts_after_) % kRequestsBetweenFollows == 1) {
    Follow(request.thread);
  }
}

void Escort::Follow(uint32_t caller) {
  const std::optional<int> cpu = CpuOf(caller);
  if (std::exchange(cpu_, cpu) != cpu) BindThisThread(cpu);
}

void Escort::End() {
  in_a_row_ = 0;
  Raise();
  if (std::exchange(cpu_, std::nullopt)) BindThisThread(std::nullopt);
}

void Escort::BeforeReply() {
  Escort* const escort = escort_of_this_thread;
  if (escort != nullptr && escort->in_a_row_ > escort->starts_after_) escort->Lower();
}

void Escort::BeforeIo() {
  if (escort_of_this_thread != nullptr) escort_of_this_thread->Raise();
}

// The guard is told first, since the thread may lose its CPU as soon as its policy is low.
void Escort::Lower() {
  const uint64_t step = step_;
  if (step % kPolicies != kNormal || stalled_) return;
  if (sched_getscheduler(0) != SCHED_OTHER) return End();  // Somebody chose that with chrt(1).
  step_ = step + kBeingLowered;
  guard_.WakeIfParked();
  step_ = step + (SetPolicy(0, SCHED_IDLE) ? kLow : kPolicies);
}

void Escort::Raise() {
  const uint64_t step = step_;
  if (step % kPolicies == kNormal) return;
  SetPolicy(0, SCHED_OTHER);
  step_ = step + 1;
}

bool Escort::RaiseIfStalled() {
  uint64_t step = step_;
  const uint64_t requests = requests_.load(std::memory_order_relaxed);
  const bool moving = std::exchange(requests_at_last_look_, requests) != requests;
  if (step % kPolicies == kNormal) return false;
  if (moving) return true;
  SetPolicy(thread_, SCHED_OTHER);
  stalled_ = true;
  // A thread that was being lowered, or has taken a step since, may be low despite that call.
  return step % kPolicies == kBeingLowered || !step_.compare_exchange_strong(step, step + 1);
}

EscortGuard::EscortGuard() : may_lower_(MayLeaveLowPolicy()), thread_([this] { Watch(); }) {}

EscortGuard::~EscortGuard() {
  const Lock lock(mutex_);
  stopped_ = true;
  changed_.notify_one();
}

void EscortGuard::Watch() {
  Lock lock(mutex_);
  while (!stopped_) {
    // An escort takes its step and then reads this flag, so no escort can be missed.
    parked_ = true;
    for (Escort& escort : escorts_) {
      if (escort.RaiseIfStalled()) parked_ = false;
    }
    while (parked_ && !stopped_) lock.Wait(changed_);
    const auto next_look = std::chrono::steady_clock::now() + kTimeBetweenGuardsLooks;
    while (!stopped_ && std::chrono::steady_clock::now() < next_look) {
      lock.WaitUntil(changed_, next_look);
    }
  }
}

void EscortGuard::WakeIfParked() {
  if (!parked_) return;
  const Lock lock(mutex_);
  parked_ = false;
  changed_.notify_one();
}

}  // namespace epsfs::fuse
