// When the store works unasked: commits on the interval and soon after it goes quiet, checkpoints
// as a generation fills, and the drain that gives back the space of deletes. Nothing runs when
// idle.
#pragma once

#include "journal/checkpoint/checkpointer.h"

namespace epsfs {

// Thread-safe. Whoever needs something done does it, so no caller ever waits for the executor.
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

  // Counts the time for which it lives as a writer's wait.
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

  Background(const Parts& parts, const Geometry& geometry, Duration commit_interval);
  // One job schedules another, so all must stop before any is destroyed.
  ~Background() { StopJobs(); }

  // Called before each batch, with its payload_bytes(). If the batch would delay the commit of
  // earlier ones for too long, those are committed first.
  void MakeWayFor(uint64_t payload_bytes);
  // Called after each batch. A batch that is too large to be committed in time is committed now.
  void Applied(uint64_t payload_bytes, uint64_t garbage_bytes) noexcept;
  void SetCommitInterval(Duration commit_interval);
  // Makes every applied batch durable.
  void Commit();
  // Slows a writer down while the background is behind.
  void Pace();
  // For deletes of unknown size, such as those that a crash left buffered.
  void SuspectGarbage();
  // Whether the deletes that have not drained would make a report of free space misleading.
  bool has_much_garbage() const { return garbage_bytes_ >= reserves_.GarbageThatMisleads(); }
  // Drains the deletes that are worth it. No batch may be applied meanwhile.
  void DrainNow() { RunOrStop(&Background::DrainAll); }
  // Stops all work, after draining the deletes that are worth it.
  void Finish();

  uint64_t stalls() const { return stalls_; }
  Duration stalled_time() const { return Duration(stalled_nanoseconds_); }

 private:
  // Runs work that no caller is waiting for. If it fails, the store stops writing and logs why.
  void RunOrStop(void (Background::*work)()) noexcept;
  // Whether committing that much would take more than a commit may.
  bool IsTooMuchToCommit(uint64_t bytes) const;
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
  const Reserves reserves_;
  std::atomic<uint64_t> garbage_bytes_ = 0;
  std::atomic<bool> ticking_ = false;
  // When the oldest batch that no commit has taken can have been applied.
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
