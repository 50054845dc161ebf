#include "journal/writer.h"

#include <utility>

#include "base/cancellation.h"
#include "base/error.h"
#include "journal/engine.h"

namespace epsfs {

Writer::Writer(Engine& engine)
    : engine_(engine),
      sweeper_(engine.state, engine.reader, engine.cache),
      closed_(!engine.device.writable()) {}

bool Writer::IsOpen() const { return !closed_ && engine_.device.writable(); }

void Writer::FailFull() const {
  Fail(ENOSPC, "the volume {} is full{}", engine_.device.name(),
       engine_.allocator.DescribeLostPages());
}

void Writer::RequireOpen() const {
  engine_.device.RequireWritable(EROFS);
  if (closed_) Fail(EROFS, "{} is closed", engine_.device.name());
}

void Writer::Refuse(WouldWait::For what, std::function<bool()> work) const {
  const auto wait = [this, work = std::move(work)] {
    const Lock lock(engine_.write_mutex);
    return IsOpen() && work();
  };
  throw WouldWait{.cause = {what, 0}, .wait = wait, .turn = &engine_.write_turn};
}

void Writer::BeforeWaitingForLock() const {
  if (NoWait::active()) Refuse(WouldWait::For::kWriteLock, [] { return true; });
}

void Writer::Apply(const Batch& batch, Urgency urgency) {
  if (batch.empty()) return;
  const Lock lock(engine_.write_mutex, [this] { BeforeWaitingForLock(); });
  RequireOpen();
  if (!engine_.environment.has_memory_to_spare()) {
    Fail(ENOMEM, "memory is short, so {} takes no changes for now", engine_.device.name());
  }
  uint64_t budget_bytes = engine_.limits().batch_bytes;
  const auto moved = ReadMoves(engine_.reader, batch.moves(), budget_bytes);
  if (engine_.state.staging().IsOnThisThread()) {
    engine_.state.Stage(batch, moved, urgency);
  } else if (moved) {
    SweepBefore(batch);
    Admit(batch, *moved, urgency);
  } else {
    AdmitWithLargeMove(batch, urgency);
  }
  NoWait::NoteBatch();
}

template <typename Call>
LiveState::Outcome Writer::StopIfTorn(const Call& call) const {
  try {
    return call();
  } catch (const std::exception& error) {
    if (engine_.state.torn()) engine_.device.Stop(error);
    throw;
  }
}

// A sweep changes no value. So it is no harm if the batch then fails, and a sweep that finds no
// room is simply left out.
void Writer::SweepBefore(const Batch& batch) {
  const Batch sweep = sweeper_.Plan(batch);
  if (sweep.empty()) return;
  const NoWait no_wait(false);  // Nothing may interrupt a commit.
  const uint64_t keep_bytes = engine_.admission.KeepBytes(Urgency::kGrow);
  if (StopIfTorn([&] { return engine_.state.Apply(sweep, {}, keep_bytes); }) ==
      LiveState::Outcome::kApplied) {
    engine_.background.Applied(0, 0);
  }
}

void Writer::Admit(const Batch& batch, std::span<const MovedKeys> moved, Urgency urgency) const {
  Admission& admission = engine_.admission;
  LiveState& state = engine_.state;
  Background& background = engine_.background;
  const bool refuse = NoWait::active();
  Tries* const tries = NoWait::tries();
  bool last_resort = NoWait::found_no_room();
  const NoWait no_wait(false);  // Nothing may interrupt a commit or a checkpoint.
  while (true) {
    if (!refuse) {
      background.MakeWayFor(batch.payload_bytes());
    } else if (background.IsInTheWayOf(batch.payload_bytes())) {
      Refuse(WouldWait::For::kCommit, [&background, bytes = batch.payload_bytes()] {
        background.MakeWayFor(bytes);
        return true;
      });
    }
    ProveSpaceFor(batch, refuse);
    const uint64_t keep_bytes = admission.KeepBytes(urgency, last_resort);
    const Cancellation::Change change;
    const LiveState::Outcome outcome =
        StopIfTorn([&] { return state.Apply(batch, moved, keep_bytes); });
    if (outcome == LiveState::Outcome::kApplied) break;
    change.Withdraw();
    const bool no_space = outcome == LiveState::Outcome::kNoSpace;
    if (no_space && last_resort) FailFull();
    const uint64_t bytes = no_space ? state.CostOf(batch, moved).space_bytes + keep_bytes : 0;
    if (refuse) {
      Refuse(no_space ? WouldWait::For::kSpace : WouldWait::For::kCheckpoint,
             [this, outcome, bytes] { return MakeRoomAfter(outcome, bytes); });
    }
    if (!MakeRoomAfter(outcome, bytes)) last_resort = true;
  }
  NoteApplied(batch, tries);
}

void Writer::ProveSpaceFor(const Batch& batch, bool refuse) const {
  Allocator& allocator = engine_.allocator;
  // A segment has two copies at most, and the rest allows for padding.
  const uint64_t unbound_bytes = engine_.binder.unwritten_bytes() + batch.payload_bytes();
  if (allocator.KeepForLog(Times(Copies::kTwo, unbound_bytes) + (256 * kKiB))) return;
  if (refuse) {
    Refuse(WouldWait::For::kSpace, [&allocator] {
      allocator.LoadForLog();
      return true;
    });
  }
  allocator.LoadForLog();
}

void Writer::NoteApplied(const Batch& batch, Tries* tries) const noexcept {
  Background& background = engine_.background;
  uint64_t bytes = batch.payload_bytes();
  if (tries != nullptr && background.IsTooMuchToCommit(bytes)) {
    // A std::function holds two words without allocating.
    tries->WaitAtEnd([&background, bytes] { background.Applied(bytes, 0); });
    bytes = 0;
  }
  background.Applied(bytes, batch.garbage_bytes());
}

bool Writer::MakeRoomAfter(LiveState::Outcome outcome, uint64_t bytes) const {
  const Background::Stall stall(engine_.background);
  if (outcome == LiveState::Outcome::kNoSpace) return engine_.admission.MakeRoom(bytes);
  engine_.checkpointer.Checkpoint(Checkpointer::If::kNotEmpty);
  return true;
}

// The batch goes between two checkpoints, so no part of it needs to be logged.
void Writer::AdmitWithLargeMove(const Batch& batch, Urgency urgency) const {
  const NoWait no_wait(false);
  engine_.checkpointer.Checkpoint(Checkpointer::If::kNotEmpty);
  for (bool drained = false;; drained = true) {
    {
      LargeMoves copies(engine_.MediumOn(engine_.throttle.ordinary()), engine_.geometry);
      const uint64_t keep_bytes = engine_.admission.KeepBytes(urgency);
      const bool copied = copies.Copy(engine_.reader, batch, keep_bytes);
      const Cancellation::Change change;
      const auto apply = [&] {
        return engine_.state.ApplyUnlogged(batch, copies.moved(), keep_bytes);
      };
      if (copied && StopIfTorn(apply) == LiveState::Outcome::kApplied) {
        copies.Keep();
        try {
          engine_.checkpointer.Checkpoint();
        } catch (const std::exception& error) {
          // Readers see the batch, so it counts as accepted. The store stops, since the log must
          // not hold later batches without this one. The next Sync reports the failure.
          engine_.device.Stop(error);
        }
        engine_.background.Applied(0, batch.garbage_bytes() + copies.weight());
        return;
      }
      change.Withdraw();
    }
    if (drained) FailFull();
    engine_.admission.MakeRoom(engine_.allocator.total_bytes());
  }
}

void Writer::Atomically(const std::function<void()>& work) {
  engine_.state.BeginStaging();
  try {
    work();
  } catch (...) {
    engine_.state.EndStaging();
    throw;
  }
  const Lock lock(engine_.write_mutex);
  const std::unique_ptr<const Staging::Staged> staged = engine_.state.EndStaging();
  if (staged->failure) std::rethrow_exception(staged->failure);
  if (staged->batch.empty()) return;
  RequireOpen();
  SweepBefore(staged->batch);
  Admit(staged->batch, {}, staged->urgency);
}

void Writer::RequireRoom(uint64_t bytes) {
  const Lock lock(engine_.write_mutex, [this] { BeforeWaitingForLock(); });
  Admission& admission = engine_.admission;
  const SpaceReport report = admission.Report();
  if (bytes <= report.available_bytes) return;
  if (!closed_ && bytes <= report.total_bytes && !NoWait::found_no_room()) {
    const auto make_room = [&admission, bytes] {
      return admission.MakeRoom(bytes + admission.KeepBytes(Urgency::kGrow));
    };
    if (NoWait::active()) Refuse(WouldWait::For::kSpace, make_room);
    if (make_room()) return;
    // What must be kept shrinks with the trees, so a drain that fell short may have been enough.
    if (bytes <= admission.Report().available_bytes) return;
  }
  Fail(ENOSPC, "the volume {} has no room for {} more bytes{}", engine_.device.name(), bytes,
       engine_.allocator.DescribeLostPages());
}

void Writer::Close() {
  const Lock lock(engine_.write_mutex);
  if (closed_.exchange(true)) return;
  engine_.background.Finish();
  engine_.device.RequireWritable(EIO);
  engine_.checkpointer.Amend({.clean = true});
}

}  // namespace epsfs
