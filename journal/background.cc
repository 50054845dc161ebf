#include "journal/background.h"

#include "base/error.h"

namespace epsfs {
namespace {

using std::chrono::milliseconds;

// A sync(1) never reaches a FUSE daemon, so a volume commits as soon as it has been quiet this
// long.
constexpr Duration kQuiet = milliseconds(50);
constexpr Duration kIdle = milliseconds(1000);
// Less than this is not worth rewriting leaves for.
constexpr uint64_t kNotableGarbageBytes = 256 * kKiB;
constexpr size_t kMaxFullGroups = 3;

// A writer's delay while a checkpoint runs. It grows as the next generation nears its limit, which
// is an `excess` of 1, and with the `step` towards that since the last pause.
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

Background::Background(const Parts& parts, const Geometry& geometry, Duration commit_interval)
    : parts_(parts),
      commit_interval_(commit_interval),
      tick_(std::clamp(commit_interval / 8, Duration(milliseconds(1)), kQuiet)),
      much_garbage_bytes_(geometry.volume_bytes / 128),
      urgent_garbage_bytes_(geometry.volume_bytes / 8),
      ticker_(parts.environment, Guarded(&Background::Tick)),
      log_writer_(parts.environment, Guarded(&Background::WriteLog)),
      checkpointer_(parts.environment, Guarded(&Background::CheckpointIfFull)),
      drainer_(parts.environment, Guarded(&Background::DrainIfIdle)) {}

std::function<void()> Background::Guarded(void (Background::*work)()) {
  return [this, work] {
    try {
      if (parts_.device.writable()) (this->*work)();
    } catch (const std::exception& error) {
      parts_.device.Stop(error.what());
    }
  };
}

void Background::Applied(uint64_t garbage_bytes) {
  if (garbage_bytes > 0) garbage_bytes_ += garbage_bytes;
  if (!ticking_ && !ticking_.exchange(true)) {
    dirty_since_ = parts_.environment.clock.Now();
    ticker_.Schedule(tick_);
  }
  if (parts_.contents.full_groups() > 0) log_writer_.Schedule();
  if (parts_.contents.fullness() >= 1 && !parts_.contents.checkpointing()) checkpointer_.Schedule();
}

void Background::Commit() {
  if (parts_.committer.logged()) return parts_.committer.Sync();
  if (parts_.committer.synced()) return;
  try {
    parts_.checkpointer.Checkpoint({.wanted = [&] { return !parts_.committer.synced(); }});
  } catch (const Error&) {
    parts_.device.RequireWritable(EIO);
    throw;
  }
}

void Background::Tick() {
  const Duration now = parts_.environment.clock.Now();
  const uint64_t batches = parts_.contents.batches();
  const bool quiet = batches_at_tick_.exchange(batches) == batches;
  // Early enough for the commit to end within the interval.
  if (quiet || now + tick_ - dirty_since_.load() >= commit_interval_ * 7 / 8) {
    dirty_since_ = now;
    Commit();
  } else if (parts_.committer.synced()) {
    dirty_since_ = now;
  }
  if (quiet) {
    ticking_ = false;
    if (parts_.committer.synced() || ticking_.exchange(true)) {
      if (garbage_bytes_ >= kNotableGarbageBytes) drainer_.Schedule(kIdle);
      return;
    }
  }
  if (parts_.contents.fullness() >= 1) checkpointer_.Schedule();
  ticker_.Schedule(tick_);
}

void Background::WriteLog() { parts_.committer.WriteFullGroups(); }

void Background::CheckpointIfFull() {
  if (parts_.contents.fullness() < 1) return;
  if (garbage_bytes_ >= urgent_garbage_bytes_) {
    DrainDeletes();
  } else {
    parts_.checkpointer.Checkpoint({.wanted = [&] { return parts_.contents.fullness() >= 1; }});
  }
}

bool Background::DrainDeletes() {
  constexpr Drain kDeletes{.deletes = true};
  const uint64_t garbage_bytes = garbage_bytes_.exchange(0);
  const bool progress = parts_.checkpointer.Checkpoint({.drain = kDeletes});
  const std::shared_ptr<const Version> version = parts_.contents.version();
  const bool more = progress && std::ranges::any_of(version->crowns, [&](const auto& crown) {
                      return Flusher::HasWork(*crown, kDeletes);
                    });
  if (more) garbage_bytes_ += garbage_bytes;
  return more;
}

void Background::DrainIfIdle() {
  if (!ticking_ && garbage_bytes_ >= kNotableGarbageBytes && DrainDeletes()) drainer_.Schedule();
}

void Background::DrainAll() {
  for (bool more = garbage_bytes_ >= kNotableGarbageBytes; more;) more = DrainDeletes();
}

void Background::SuspectGarbage() {
  garbage_bytes_ += kNotableGarbageBytes;
  drainer_.Schedule(kIdle);
}

void Background::Pace() {
  const double fullness = parts_.contents.fullness();
  const double step = fullness - paced_fullness_.exchange(fullness, std::memory_order_relaxed);
  const double excess = (2 * fullness) - 3;  // From 0 to 1 in the last quarter.
  const bool log_is_behind = parts_.contents.full_groups() >= kMaxFullGroups;
  if ((excess <= 0 && !log_is_behind && !parts_.binder.behind()) || !parts_.device.writable())
    return;
  const Stall stall(*this);
  try {
    parts_.binder.Pace();
    if (log_is_behind) WriteLog();
    if (excess >= 1) {
      parts_.checkpointer.Checkpoint({.wanted = [&] { return parts_.contents.fullness() >= 2; }});
    } else if (excess > 0 && parts_.contents.checkpointing()) {
      parts_.environment.clock.Sleep(PauseFor(excess, step));
    }
  } catch (const std::exception& error) {
    parts_.device.Stop(error.what());  // The writer's batch will be refused with this.
  }
}

void Background::StopJobs() {
  for (Job* job : {&ticker_, &log_writer_, &checkpointer_, &drainer_}) job->Stop();
}

void Background::Finish() {
  StopJobs();
  if (parts_.device.writable()) DrainAll();
}

}  // namespace epsfs
