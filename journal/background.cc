#include "journal/background.h"

#include "base/error.h"
#include "base/memory.h"

namespace epsfs {
namespace {

using std::chrono::milliseconds;

// sync(1) never reaches a FUSE daemon, so a volume commits once it has been quiet for this long.
constexpr Duration kQuiet = milliseconds(50);
constexpr Duration kIdle = milliseconds(1000);
constexpr size_t kMaxFullGroups = 3;

// How long a writer sleeps while a checkpoint runs. `excess` goes from 0 to 1 as the active
// generation nears its limit, and `step` is the growth in fullness since the last call.
Duration PauseFor(double excess, double step) {
  constexpr std::chrono::duration<double> kPerTarget(100);
  const auto pause = std::max<std::chrono::duration<double>>(kPerTarget * step, milliseconds(1));
  return std::min<Duration>(duration_cast<Duration>(pause * excess * excess), milliseconds(25));
}

}  // namespace

Background::Stall::Stall(Background& background)
    : background_(background), start_(background.parts_.environment.clock.Now()) {}

Background::Stall::~Stall() {
  ++background_.stalls_;
  background_.stalled_nanoseconds_ += (background_.parts_.environment.clock.Now() - start_).count();
}

Background::Background(const Parts& parts, const LiveGeometry& geometry, Duration commit_interval)
    : parts_(parts),
      commit_interval_(commit_interval),
      geometry_(geometry),
      ticker_(parts.environment, [this] { RunOrStop(&Background::Tick); }),
      log_writer_(parts.environment, [this] { RunOrStop(&Background::WriteLog); }),
      checkpointer_(parts.environment, [this] { RunOrStop(&Background::CheckpointIfFull); }),
      drainer_(parts.environment, [this] { RunOrStop(&Background::DrainIfIdle); }) {}

void Background::RunOrStop(void (Background::*work)()) noexcept {
  try {
    if (parts_.device.writable()) RetryAllocation([&] { (this->*work)(); });
  } catch (const std::exception& error) {
    parts_.committer.SyncAndStop(error);
  }
}

Duration Background::tick() const {
  return std::clamp(commit_interval_.load() / 16, Duration(milliseconds(1)), kQuiet);
}

// Without a log, a commit is a checkpoint, which is allowed to overrun the commit interval.
bool Background::IsTooMuchToCommit(uint64_t bytes) const {
  return parts_.committer.logged() && bytes > 2 * parts_.throttle.window_bytes();
}

// Writers wait at half of the limit, so that a batch of up to one window always fits in the rest.
bool Background::IsCommitBehind() const {
  return IsTooMuchToCommit(2 * parts_.committer.unwritten_bytes());
}

bool Background::IsInTheWayOf(uint64_t payload_bytes) const {
  const uint64_t unwritten_bytes = parts_.committer.unwritten_bytes();
  return IsTooMuchToCommit(unwritten_bytes + payload_bytes) && !parts_.committer.synced();
}

void Background::MakeWayFor(uint64_t payload_bytes) {
  if (!IsInTheWayOf(payload_bytes)) return;
  const Stall stall(*this);
  parts_.throttle.NoteHeldBack();
  RunOrStop(&Background::CommitInAHurry);
  parts_.device.RequireWritable(EROFS);
}

void Background::Applied(uint64_t payload_bytes, uint64_t garbage_bytes) noexcept {
  if (garbage_bytes > 0) garbage_bytes_ += garbage_bytes;
  bool scheduled = true;
  if (!ticking_ && !ticking_.exchange(true)) {
    dirty_since_ = parts_.environment.clock.Now();
    scheduled = ticker_.Schedule(tick());
    if (!scheduled) ticking_ = false;
  }
  const bool too_much = IsTooMuchToCommit(payload_bytes);
  if (too_much) parts_.throttle.NoteHeldBack();
  if (!scheduled || too_much) RunOrStop(&Background::CommitInAHurry);
  if (parts_.state.full_groups() > 0) log_writer_.Schedule();
  if (parts_.state.fullness() >= 1 && !parts_.state.checkpointing()) checkpointer_.Schedule();
}

void Background::CommitInAHurry() {
  std::optional<Throttle::Hurry> hurry;
  if (parts_.committer.logged()) hurry.emplace(parts_.throttle);
  Commit();
}

void Background::Commit() {
  const Duration start = parts_.environment.clock.Now();
  if (parts_.committer.logged()) {
    parts_.committer.Sync();
  } else if (!parts_.committer.synced()) {
    try {
      parts_.checkpointer.Checkpoint(Checkpointer::If::kUnsynced);
    } catch (const Error&) {
      parts_.device.RequireWritable(EIO);
      throw;
    }
  }
  dirty_since_ = start;  // So a stream of fsyncs needs no commits from the ticker in between.
}

void Background::Tick() {
  const Duration now = parts_.environment.clock.Now();
  const uint64_t batches = parts_.state.batches();
  const bool quiet = batches_at_tick_.exchange(batches) == batches;
  // The second half of the interval is for the commit itself: see storage/devices/throttle.cc.
  if (quiet || now + tick() - dirty_since_.load() > commit_interval_.load() / 2) {
    CommitInAHurry();
  } else if (parts_.committer.synced()) {
    dirty_since_ = now;
  }
  if (quiet) {
    ticking_ = false;
    if (parts_.committer.synced() || ticking_.exchange(true)) {
      if (garbage_bytes_ >= Reserves::GarbageWorthDraining()) drainer_.Schedule(kIdle);
      return;
    }
  }
  if (parts_.state.fullness() >= 1) checkpointer_.Schedule();
  ticker_.Schedule(tick());
}

void Background::WriteLog() { parts_.committer.WriteGroups(/*all=*/false); }

void Background::CheckpointIfFull() {
  if (parts_.state.fullness() < 1) return;
  if (garbage_bytes_ >= Reserves(geometry_).GarbageThatIsUrgent()) {
    DrainDeletes();
  } else {
    parts_.checkpointer.Checkpoint(Checkpointer::If::kFull);
  }
}

bool Background::DrainDeletes() {
  constexpr Drain kDeletes{.deletes = true};
  const uint64_t garbage_bytes = garbage_bytes_.exchange(0);
  const bool progress = parts_.checkpointer.Checkpoint(Checkpointer::If::kAlways, kDeletes);
  const bool more = progress && parts_.state.version()->HasWorkFor(kDeletes);
  if (more) garbage_bytes_ += garbage_bytes;
  return more;
}

void Background::DrainIfIdle() {
  if (!ticking_ && garbage_bytes_ >= Reserves::GarbageWorthDraining() && DrainDeletes())
    drainer_.Schedule();
}

void Background::DrainAll() {
  for (bool more = garbage_bytes_ >= Reserves::GarbageWorthDraining(); more;) more = DrainDeletes();
}

void Background::SuspectGarbage() {
  garbage_bytes_ += Reserves::GarbageWorthDraining();
  drainer_.Schedule(kIdle);
}

void Background::CatchUp() {
  parts_.binder.Pace();
  if (parts_.state.full_groups() >= kMaxFullGroups) WriteLog();
  if (IsCommitBehind()) parts_.throttle.NoteHeldBack();
  // Bound segments first: sealing the open group early would also log a run that is being written.
  // Waiting for one request at a time keeps the next ones apart, so that they reach a disk in
  // order.
  for (bool more = true; more && IsCommitBehind();) more = parts_.binder.AwaitOldest();
  if (IsCommitBehind()) parts_.binder.BindAll();
  if (IsCommitBehind()) parts_.committer.WriteGroups(/*all=*/true);
  if (parts_.state.fullness() >= 2) {
    parts_.checkpointer.Checkpoint(Checkpointer::If::kOverfull);
  }
}

void Background::Pace() {
  const double fullness = parts_.state.fullness();
  const double step = fullness - paced_fullness_.exchange(fullness, std::memory_order_relaxed);
  const double excess = (2 * fullness) - 3;  // From 0 to 1 in the last quarter.
  const bool behind = excess > 0 || parts_.state.full_groups() >= kMaxFullGroups ||
                      parts_.binder.behind() || IsCommitBehind();
  if (!behind || !parts_.device.writable()) return;
  const Stall stall(*this);
  RunOrStop(&Background::CatchUp);  // After a failure, Apply refuses the batch and gives the cause.
  if (excess > 0 && excess < 1 && parts_.state.checkpointing()) {
    parts_.environment.clock.Sleep(PauseFor(excess, step));
  }
}

void Background::StopJobs() {
  for (Job* job : {&ticker_, &log_writer_, &checkpointer_, &drainer_}) job->Stop();
}

void Background::Finish() {
  // The drain and the last checkpoint can take longer than the commit interval.
  if (parts_.committer.logged()) RunOrStop(&Background::CommitInAHurry);
  StopJobs();
  RunOrStop(&Background::DrainAll);
}

}  // namespace epsfs
