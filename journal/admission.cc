#include "journal/admission.h"

namespace epsfs {
namespace {

using std::chrono::milliseconds;

// A reader that outlasts this may be the very caller that wants the space.
constexpr Duration kPatienceForReaders = milliseconds(200);

}  // namespace

Admission::Admission(const Geometry& geometry, const Environment& environment, Allocator& allocator,
                     Contents& contents, Checkpointer& checkpointer, Retirement& retirement)
    : geometry_(geometry),
      clock_(environment.clock),
      allocator_(allocator),
      contents_(contents),
      checkpointer_(checkpointer),
      retirement_(retirement) {}

uint64_t Admission::HeldBackBytes(Urgency urgency) const {
  const uint64_t margin_bytes = std::max(2 * geometry_.node_bytes, 128 * kKiB);
  const uint64_t margins = urgency == Urgency::kGrow ? 2 : (urgency == Urgency::kFree ? 0 : 1);
  return StepReserveBytes(geometry_) + (margins * margin_bytes);
}

uint64_t Admission::KeepBytes(Urgency urgency) const {
  return checkpointer_.reserve_bytes() + HeldBackBytes(urgency) +
         (urgency == Urgency::kFree ? 0 : allocator_.set_aside_bytes());
}

uint64_t Admission::LastResortKeepBytes(Urgency urgency) const {
  if (urgency != Urgency::kFree) return KeepBytes(urgency);
  return checkpointer_.reserve_bytes() + (StepReserveBytes(geometry_) / 4);
}

bool Admission::HasRoom(uint64_t bytes) {
  const Duration deadline = clock_.Now() + kPatienceForReaders;
  while (!retirement_.Release() && allocator_.available_bytes() < bytes &&
         clock_.Now() < deadline) {
    clock_.Sleep(milliseconds(2));
  }
  return allocator_.available_bytes() >= bytes;
}

Admission::State Admission::state() const {
  return {contents_.batches(), allocator_.available_bytes(),
          checkpointer_.catalog()->newest_checkpoint()};
}

bool Admission::DrainUntilRoom(Drain drain, uint64_t bytes) {
  const auto has_work = [&] {
    const std::shared_ptr<const Version> version = contents_.version();
    return std::ranges::any_of(version->crowns,
                               [&](const auto& crown) { return Flusher::HasWork(*crown, drain); });
  };
  while (!HasRoom(bytes)) {
    if (!checkpointer_.Checkpoint({.drain = drain, .wanted = has_work})) return false;
  }
  return true;
}

bool Admission::MakeRoom(uint64_t bytes) {
  const Lock lock(mutex_);
  retirement_.Release();
  if (exhausted_ == state()) return HasRoom(bytes);
  // With some to spare, or a volume that is nearly full would checkpoint for every batch.
  const uint64_t goal_bytes = bytes + (2 * geometry_.node_bytes);
  checkpointer_.Checkpoint({.wanted = [&] { return !contents_.empty(); }});

  Drain drain{.deletes = true, .for_space = true};
  if (DrainUntilRoom(drain, goal_bytes)) return true;
  // The fullest buffers give the most back for what they rewrite.
  for (drain.buffer_weight = geometry_.node_bytes / 4;;) {
    const Checkpointer::Stats before = checkpointer_.stats();
    if (DrainUntilRoom(drain, goal_bytes) || allocator_.available_bytes() >= bytes) return true;
    if (drain.buffer_weight == 0) break;
    // Buffers that are stuck would cost a checkpoint at every weight.
    const Checkpointer::Stats after = checkpointer_.stats();
    const bool stuck = after.checkpoints != before.checkpoints &&
                       after.trees.buffer_flushes == before.trees.buffer_flushes;
    drain.buffer_weight /= 2;
    if (stuck || drain.buffer_weight < geometry_.segment_bytes / 8) drain.buffer_weight = 0;
  }
  exhausted_ = state();
  return false;
}

SpaceReport Admission::Report() const {
  retirement_.Release();
  const uint64_t total_bytes =
      SaturatingSub(allocator_.total_bytes(), HeldBackBytes(Urgency::kGrow));
  return {
      .total_bytes = total_bytes,
      .available_bytes = SaturatingSub(allocator_.available_bytes(), KeepBytes(Urgency::kGrow))};
}

}  // namespace epsfs
