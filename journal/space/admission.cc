#include "journal/space/admission.h"

namespace epsfs {
namespace {

using std::chrono::milliseconds;

// The wait for retired space is limited, since the caller itself may be the reader that holds it.
constexpr Duration kPatienceForReaders = milliseconds(200);

}  // namespace

uint64_t Admission::KeepBytes(Urgency urgency, bool last_resort) const {
  const uint64_t set_aside = parts_.allocator.set_aside_bytes();
  return parts_.checkpointer.reserve_bytes() +
         (last_resort ? reserves().LeftByBatchAsLastResort(urgency, set_aside)
                      : reserves().LeftByBatch(urgency, set_aside));
}

bool Admission::HasRoom(uint64_t bytes) {
  const Duration deadline = parts_.clock.Now() + kPatienceForReaders;
  while (!parts_.retirement.Release() && parts_.allocator.available_bytes() < bytes &&
         parts_.clock.Now() < deadline) {
    parts_.clock.Sleep(milliseconds(2));
  }
  return parts_.allocator.available_bytes() >= bytes;
}

Admission::Situation Admission::situation() const {
  return {parts_.state.batches(), parts_.allocator.available_bytes(),
          parts_.checkpointer.catalog()->newest_checkpoint()};
}

bool Admission::DrainUntilRoom(Drain drain, uint64_t bytes) {
  while (!HasRoom(bytes)) {
    if (!parts_.checkpointer.Checkpoint(Checkpointer::If::kDrainHasWork, drain)) return false;
  }
  return true;
}

bool Admission::MakeRoom(uint64_t bytes) {
  const Lock lock(mutex_);
  parts_.retirement.Release();
  parts_.allocator.RetryLostPages();
  if (exhausted_ == situation()) return HasRoom(bytes);
  const uint64_t goal_bytes = bytes + reserves().HeadroomAfterDraining();
  parts_.checkpointer.Checkpoint(Checkpointer::If::kNotEmpty);

  Drain drain{.deletes = true, .for_space = true};
  if (DrainUntilRoom(drain, goal_bytes)) return true;
  // The fullest buffers give the most back for what they rewrite.
  for (drain.buffer_weight = geometry_.node_bytes / 4;;) {
    const Checkpointer::Stats before = parts_.checkpointer.stats();
    if (DrainUntilRoom(drain, goal_bytes) || parts_.allocator.available_bytes() >= bytes)
      return true;
    if (drain.buffer_weight == 0) break;
    // If no buffer could be flushed, skip to the last round rather than checkpoint at each weight.
    const Checkpointer::Stats after = parts_.checkpointer.stats();
    const bool stuck = after.checkpoints != before.checkpoints &&
                       after.trees.buffer_flushes == before.trees.buffer_flushes;
    drain.buffer_weight /= 2;
    if (stuck || drain.buffer_weight < geometry_.segment_bytes / 8) drain.buffer_weight = 0;
  }
  exhausted_ = situation();
  return false;
}

SpaceReport Admission::Report() const {
  parts_.retirement.Release();
  const uint64_t total_bytes =
      SaturatingSub(parts_.allocator.total_bytes(), reserves().LeftByBatch(Urgency::kGrow, 0));
  return {.total_bytes = total_bytes,
          .available_bytes =
              SaturatingSub(parts_.allocator.available_bytes(), KeepBytes(Urgency::kGrow))};
}

}  // namespace epsfs
