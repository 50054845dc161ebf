#include "journal/writer.h"

#include "base/cancellation.h"
#include "base/error.h"
#include "journal/move.h"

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
  if (draft_) {
    AddToDraft(batch, urgency);
  } else if (std::optional<std::vector<Moved>> moved = ReadMoves(batch)) {
    Admit(batch, *moved, urgency);
  } else {
    AdmitWithLargeMove(batch, urgency);
  }
}

std::optional<std::vector<Moved>> Writer::ReadMoves(const Batch& batch) const {
  std::vector<Moved> moved;
  uint64_t budget_bytes = parts_.limits.batch_bytes;
  for (const auto& [index, from, to] : batch.moves()) {
    std::optional<Moved> one =
        ReadMove(parts_.reader, index, {.from = from, .to = to}, budget_bytes);
    if (!one) return std::nullopt;
    moved.push_back(std::move(*one));
  }
  return moved;
}

template <typename Call>
Contents::Outcome Writer::StopIfTorn(const Call& call) const {
  try {
    return call();
  } catch (const std::exception& error) {
    if (parts_.contents.torn()) parts_.device.Stop(error);
    throw;
  }
}

void Writer::Admit(const Batch& batch, std::span<Moved> moved, Urgency urgency) const {
  Admission& admission = parts_.admission;
  Contents& contents = parts_.contents;
  for (bool last_resort = false;;) {
    parts_.background.MakeWayFor(batch.payload_bytes());
    const uint64_t keep_bytes =
        last_resort ? admission.LastResortKeepBytes(urgency) : admission.KeepBytes(urgency);
    const Cancellation::Change change;
    const Contents::Outcome outcome =
        StopIfTorn([&] { return contents.Apply(batch, moved, keep_bytes); });
    if (outcome == Contents::Outcome::kApplied) break;
    change.Withdraw();
    const Background::Stall stall(parts_.background);
    if (outcome == Contents::Outcome::kNeedsCheckpoint) {
      parts_.checkpointer.Checkpoint({.wanted = [&] { return !contents.empty(); }});
    } else {
      if (last_resort) FailFull();
      last_resort = !admission.MakeRoom(contents.CostOf(batch, moved).space_bytes + keep_bytes);
    }
  }
  parts_.background.Applied(batch.payload_bytes(), batch.garbage_bytes());
}

// The batch goes between two checkpoints, and so needs no log.
void Writer::AdmitWithLargeMove(const Batch& batch, Urgency urgency) const {
  parts_.checkpointer.Checkpoint({.wanted = [&] { return !parts_.contents.empty(); }});
  for (bool drained = false;; drained = true) {
    {
      MoveCopies copies(parts_.medium, parts_.geometry, parts_.reader);
      const uint64_t keep_bytes = parts_.admission.KeepBytes(urgency);
      const bool copied = copies.Copy(batch, keep_bytes);
      const Cancellation::Change change;
      const auto apply = [&] {
        return parts_.contents.ApplyUnlogged(batch, copies.moved(), keep_bytes);
      };
      if (copied && StopIfTorn(apply) == Contents::Outcome::kApplied) {
        copies.Keep();
        try {
          parts_.checkpointer.Checkpoint({});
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
  {
    const Lock lock(parts_.mutex);
    EPSFS_ASSERT(!draft_);
    draft_.emplace();
  }
  std::exception_ptr failure;
  try {
    work();
  } catch (...) {
    failure = std::current_exception();
  }
  const Lock lock(parts_.mutex);
  const DraftState state = *std::exchange(draft_, std::nullopt);
  const std::unique_ptr<const Draft> draft = parts_.contents.TakeDraft();
  if (failure) std::rethrow_exception(failure);
  // `work` may have let these errors pass.
  if (state.torn) throw std::bad_alloc();
  RequireFits(state);
  if (!draft) return;
  RequireOpen();
  Admit(draft->batch(), {}, state.urgency);
}

void Writer::AddToDraft(const Batch& batch, Urgency urgency) {
  const std::optional<std::vector<Moved>> moved = ReadMoves(batch);
  const Batch spelled = moved ? Draft::WithoutMoves(batch, *moved) : Batch();
  draft_->bytes +=
      moved ? parts_.contents.CostOf(spelled, {}).log_bytes : parts_.limits.batch_bytes + 1;
  RequireFits(*draft_);
  draft_->urgency = std::min(draft_->urgency, urgency);
  try {
    parts_.contents.AddToDraft(spelled);
  } catch (const std::bad_alloc&) {
    draft_->torn = true;
    throw;
  }
}

void Writer::RequireFits(const DraftState& draft) const {
  if (draft.bytes <= parts_.limits.batch_bytes) return;
  Fail(E2BIG, "the changes take more than the {} bytes that can be atomic on {}",
       parts_.limits.batch_bytes, parts_.device.name());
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
  parts_.checkpointer.Checkpoint({.clean = true});
}

}  // namespace epsfs
