// Decides when the store's background work runs, and paces writers while that work is behind. Four
// jobs commit (within the commit interval, and soon after writers go quiet), write full groups to
// the log, checkpoint a full generation, and drain deletes. An idle store runs no job.
#pragma once

#include "journal/checkpoint/checkpointer.h"

namespace epsfs {

// Thread-safe. A caller that needs work finished does that work itself, and never waits for a job.
class Background {
 public:
  struct Parts {
    FailStopDevice& device;
    Throttle& throttle;
    const Environment& environment;
    LiveState& state;
    Binder& binder;
    Committer& committer;
    Checkpointer& checkpointer;
  };

  // Adds its own lifetime to the statistics of how long writers have waited.
  class Stall {
   public:
    explicit Stall(Background& background);
    Stall(const Stall&) = delete;
    Stall& operator=(const Stall&) = delete;
    ~Stall();

   private:
    Background& background_;
    const Duration start_;
  };

  Background(const Parts& parts, const LiveGeometry& geometry, Duration commit_interval);
  // One job schedules another, so all must stop before any is destroyed.
  ~Background() { StopJobs(); }

  // Called before each batch. Commits earlier batches first, if this batch would make them late.
  void MakeWayFor(uint64_t payload_bytes);
  // Whether MakeWayFor would commit.
  bool IsInTheWayOf(uint64_t payload_bytes) const;
  // Whether writing `bytes` would take longer than the commit interval allows a commit.
  bool IsTooMuchToCommit(uint64_t bytes) const;
  // Called after each batch. A batch that is too large to be committed in time is committed now.
  void Applied(uint64_t payload_bytes, uint64_t garbage_bytes) noexcept;
  void SetCommitInterval(Duration commit_interval) { commit_interval_ = commit_interval; }
  // Makes every applied batch durable.
  void Commit();
  // As Store::Pace.
  void Pace();
  // Schedules a drain of deletes whose size is unknown, such as those that a crash left buffered.
  void SuspectGarbage();
  // Whether there is enough garbage to make a report of free space misleading.
  bool has_much_garbage() const {
    return garbage_bytes_ >= Reserves(geometry_).GarbageThatMisleads();
  }
  // Drains deletes now, unless there is very little garbage. No batch may be applied meanwhile.
  void DrainNow() { RunOrStop(&Background::DrainAll); }
  // For closing the store: commits, stops every job, and drains deletes as DrainNow does.
  void Finish();

  uint64_t stalls() const { return stalls_; }
  Duration stalled_time() const { return Duration(stalled_nanoseconds_); }

 private:
  // Runs work that no caller is waiting for. If it fails, the store stops writing and logs why.
  void RunOrStop(void (Background::*work)()) noexcept;
  bool IsCommitBehind() const;
  void CommitInAHurry();
  void CatchUp();
  Duration tick() const;
  void StopJobs();
  void Tick();
  void WriteLog();
  void CheckpointIfFull();
  void DrainIfIdle();
  void DrainAll();
  // Returns whether more remains to drain.
  bool DrainDeletes();

  const Parts parts_;
  std::atomic<Duration> commit_interval_;
  const LiveGeometry& geometry_;
  std::atomic<uint64_t> garbage_bytes_ = 0;
  std::atomic<bool> ticking_ = false;
  // The earliest time at which a batch that is still uncommitted can have been applied.
  std::atomic<Duration> dirty_since_;
  std::atomic<uint64_t> batches_at_tick_ = 0;
  std::atomic<double> paced_fullness_ = 0;
  std::atomic<uint64_t> stalls_ = 0;
  std::atomic<Duration::rep> stalled_nanoseconds_ = 0;
  Job ticker_;
  Job log_writer_;
  Job checkpointer_;
  Job drainer_;
};

}  // namespace epsfs
