#include "journal/writer.h"

#include "base/cancellation.h"
#include "base/error.h"

namespace epsfs {

void Writer::FailFull() const { Fail(ENOSPC, "the volume {} is full", parts_.device.name()); }

void Writer::RequireOpen() const {
  parts_.device.RequireWritable(EROFS);
  if (closed_) Fail(EROFS, "{} is closed", parts_.device.name());
}

void Writer::Apply(const Batch& batch, Urgency urgency) {
  if (batch.empty()) return;
  const Lock lock(parts_.mutex);
  RequireOpen();
  if (!parts_.environment.has_memory_to_spare()) {
    Fail(ENOMEM, "memory is short, so {} takes no changes for now", parts_.device.name());
  }
  uint64_t budget_bytes = parts_.limits.batch_bytes;
  const auto moved = ReadMoves(parts_.reader, batch.moves(), budget_bytes);
  if (parts_.state.staging().IsOnThisThread()) {
    parts_.state.Stage(batch, moved, urgency);
  } else if (moved) {
    Admit(batch, *moved, urgency);
  } else {
    AdmitWithLargeMove(batch, urgency);
  }
}

template <typename Call>
LiveState::Outcome Writer::StopIfTorn(const Call& call) const {
  try {
    return call();
  } catch (const std::exception& error) {
    if (parts_.state.torn()) parts_.device.Stop(error);
    throw;
  }
}

void Writer::Admit(const Batch& batch, std::span<const MovedKeys> moved, Urgency urgency) const {
  Admission& admission = parts_.admission;
  LiveState& state = parts_.state;
  for (bool last_resort = false;;) {
    parts_.background.MakeWayFor(batch.payload_bytes());
    const uint64_t keep_bytes = admission.KeepBytes(urgency, last_resort);
    const Cancellation::Change change;
    const LiveState::Outcome outcome =
        StopIfTorn([&] { return state.Apply(batch, moved, keep_bytes); });
    if (outcome == LiveState::Outcome::kApplied) break;
    change.Withdraw();
    const Background::Stall stall(parts_.background);
    if (outcome == LiveState::Outcome::kNeedsCheckpoint) {
      parts_.checkpointer.Checkpoint(Checkpointer::If::kNotEmpty);
    } else {
      if (last_resort) FailFull();
      last_resort = !admission.MakeRoom(state.CostOf(batch, moved).space_bytes + keep_bytes);
    }
  }
  parts_.background.Applied(batch.payload_bytes(), batch.garbage_bytes());
}

// The batch goes between two checkpoints, and so needs no log.
void Writer::AdmitWithLargeMove(const Batch& batch, Urgency urgency) const {
  parts_.checkpointer.Checkpoint(Checkpointer::If::kNotEmpty);
  for (bool drained = false;; drained = true) {
    {
      LargeMoves copies(parts_.medium, parts_.geometry);
      const uint64_t keep_bytes = parts_.admission.KeepBytes(urgency);
      const bool copied = copies.Copy(parts_.reader, batch, keep_bytes);
      const Cancellation::Change change;
      const auto apply = [&] {
        return parts_.state.ApplyUnlogged(batch, copies.moved(), keep_bytes);
      };
      if (copied && StopIfTorn(apply) == LiveState::Outcome::kApplied) {
        copies.Keep();
        try {
          parts_.checkpointer.Checkpoint();
        } catch (const std::exception& error) {
          // Readers see the batch, so it counts as accepted. No later batch may be logged without
          // it, and the next Sync reports the failure.
          parts_.device.Stop(error);
        }
        parts_.background.Applied(0, batch.garbage_bytes() + copies.weight());
        return;
      }
      change.Withdraw();
    }
    if (drained) FailFull();
    parts_.admission.MakeRoom(parts_.medium.allocator.total_bytes());
  }
}

void Writer::Atomically(const std::function<void()>& work) {
  parts_.state.BeginStaging();
  try {
    work();
  } catch (...) {
    parts_.state.EndStaging();
    throw;
  }
  const Lock lock(parts_.mutex);
  const std::unique_ptr<const Staging::Staged> staged = parts_.state.EndStaging();
  if (staged->failure) std::rethrow_exception(staged->failure);
  if (staged->batch.empty()) return;
  RequireOpen();
  Admit(staged->batch, {}, staged->urgency);
}

void Writer::RequireRoom(uint64_t bytes) {
  const Lock lock(parts_.mutex);
  Admission& admission = parts_.admission;
  const SpaceReport report = admission.Report();
  if (bytes <= report.available_bytes) return;
  if (!closed_ && bytes <= report.total_bytes) {
    if (admission.MakeRoom(bytes + admission.KeepBytes(Urgency::kGrow))) return;
    // What must be kept shrinks with the trees, so a drain that fell short may have been enough.
    if (bytes <= admission.Report().available_bytes) return;
  }
  Fail(ENOSPC, "the volume {} has no room for {} more bytes", parts_.device.name(), bytes);
}

void Writer::Close() {
  const Lock lock(parts_.mutex);
  if (closed_.exchange(true)) return;
  parts_.background.Finish();
  parts_.device.RequireWritable(EIO);
  parts_.checkpointer.Amend({.clean = true});
}

}  // namespace epsfs
