// Keeps a busy caller and the thread that serves it on one CPU.
//
// A reply wakes the caller while the serving thread is still running. So the scheduler moves the
// caller to an idle CPU, and waking that CPU costs more than most requests do. But the scheduler
// counts a CPU as idle if all that runs there has the policy SCHED_IDLE. So once a thread has
// served one caller many times in a row, it *escorts* that caller: it is bound to the caller's CPU,
// and takes that policy before it replies. The two then take turns, and no other CPU is woken.
//
// Any other work can keep a thread of that policy from running, even while the thread holds a lock.
// So a thread of normal priority, the *guard*, ends an escort that has received no request for 2 to
// 4 ms. Escorts that end soon make the next one start later. An escort also takes the normal policy
// for I/O, since the drive's scheduler and the kernel's io_uring workers would inherit the low one.
//
// Going back to the normal policy needs CAP_SYS_NICE, or an RLIMIT_NICE that allows it. A daemon
// with neither escorts nobody.
#pragma once

#include <sys/types.h>

#include <atomic>
#include <boost/core/noncopyable.hpp>
#include <boost/intrusive/list.hpp>
#include <cstdint>
#include <optional>
#include <thread>

#include "base/mutex.h"
#include "fs/fuse/raw_requests.h"

namespace epsfs::fuse {

// Binds this thread to `cpu`, if the daemon may use that CPU. Otherwise, or with no `cpu`, lets the
// thread use all the daemon's CPUs. Those are the CPUs of the main thread, which is never bound, so
// a limit that taskset(1) sets on a running daemon is respected.
void BindThisThread(std::optional<int> cpu);

class EscortGuard;

// Each serving thread has one for as long as it serves. Only that thread may call it.
class Escort : public boost::intrusive::list_base_hook<>, boost::noncopyable {
 public:
  enum class Place : uint8_t {
    kGiven,   // The thread gets only the requests of the CPU that it is bound to.
    kFollow,  // The thread gets requests from every CPU, and must find out where the caller is.
  };

  Escort(EscortGuard& guard, Place place);
  ~Escort();

  void BeforeRequest(const RequestSummary& request);
  // Gives the thread its normal policy and CPUs back.
  void End();

  // These two act on the calling thread's Escort, if it has one.
  static void BeforeReply();
  static void BeforeIo();

 private:
  friend class EscortGuard;

  // `step_` only grows, and its remainder by kPolicies is one of these.
  enum Policy : uint8_t { kNormal, kBeingLowered, kLow, kPolicies };

  void Lower();
  void Raise();
  void Follow(uint32_t caller);
  // For the guard. Raises the thread if it has received no request since the last call. Returns
  // whether its policy may still be low.
  bool RaiseIfStalled();

  EscortGuard& guard_;
  const Place place_;
  const pid_t thread_;
  std::atomic<uint64_t> step_ = kNormal;
  std::atomic<uint64_t> requests_ = 0;
  std::atomic<bool> stalled_ = false;   // The guard has raised the thread.
  uint64_t requests_at_last_look_ = 0;  // Only the guard uses this member.
  uint32_t caller_ = 0;
  uint64_t in_a_row_ = 0;   // How many requests in a row have come from `caller_`.
  uint64_t starts_after_;   // The escort is under way while `in_a_row_` is above this.
  std::optional<int> cpu_;  // Where Follow has bound the thread.
};

// The guard of all the escorts of a mount. It sleeps while there is none. Thread-safe.
class EscortGuard {
 public:
  EscortGuard();
  // Every Escort must have been destroyed.
  ~EscortGuard();

 private:
  friend class Escort;

  void Watch();
  void WakeIfParked();

  const bool may_lower_;
  // A thread never takes this mutex while its policy is low, so the guard never waits for one.
  Mutex mutex_;
  std::condition_variable changed_;
  boost::intrusive::list<Escort> escorts_ GUARDED_BY(mutex_);
  bool stopped_ GUARDED_BY(mutex_) = false;
  std::atomic<bool> parked_ = false;
  std::jthread thread_;  // Last, so that it starts last and is joined first.
};

}  // namespace epsfs::fuse
