#include "journal/memory/live_state.h"

#include "base/error.h"
#include "base/memory.h"
#include "journal/log/log.h"

namespace epsfs {

std::shared_ptr<const Version> Version::Read(const PerIndex<Pointer>& crowns,
                                             SegmentReader& reader) {
  const auto version = std::make_shared<Version>();
  version->crown_pointers = crowns;
  for (const Index index : kIndexes) {
    version->crowns[index] = Node::Decode(reader.Read(crowns[index]));
    if (version->crowns[index]->children.size() != 1) FailDamaged("a tree's crown is malformed");
  }
  return version;
}

bool Version::HasWorkFor(Drain drain) const {
  return std::ranges::any_of(crowns,
                             [&](const auto& crown) { return Flusher::HasWork(*crown, drain); });
}

LiveState::LiveState(Allocator& allocator, Binder& binder, const Geometry& geometry,
                     const Limits& limits)
    : allocator_(allocator),
      binder_(binder),
      geometry_(geometry),
      limits_(limits),
      active_(std::make_shared<Generation>(allocator, geometry)) {}

void LiveState::RequireWhole() const {
  if (torn_) Fail(EIO, "memory ran out in the middle of a change: mount the volume again");
}

template <typename Change>
void LiveState::TearUnlessFinished(const Change& change) {
  try {
    change();
  } catch (...) {
    torn_ = true;
    throw;
  }
}

std::array<const RootBuffer*, 3> LiveState::BuffersOf(Index index) const {
  RequireWhole();
  return {staging_.buffer(index), &active_->buffer(index),
          frozen_ ? &frozen_->buffer(index) : nullptr};
}

LiveState::Probe LiveState::Find(Index index, std::string_view key) const {
  const Lock lock(mutex_);
  Probe probe{.version = version_};
  RootBuffer::Probe* found = probe.buffers.data();
  for (const RootBuffer* buffer : BuffersOf(index)) {
    if (buffer == nullptr) continue;
    *found = buffer->Find(key);
    if (found->cast || (found->cell && found->cell.kind() != MessageKind::kPatch)) break;
    ++found;
  }
  return probe;
}

LiveState::Slice LiveState::SliceOf(Index index, KeyRange& range, size_t most_keys) const {
  const Lock lock(mutex_);
  Slice slice{.version = version_};
  for (const RootBuffer* buffer : BuffersOf(index)) {
    if (buffer != nullptr) buffer->Slice(range, most_keys, slice.runs);
  }
  return slice;
}

std::shared_ptr<const Version> LiveState::version() const {
  const Lock lock(mutex_);
  return version_;
}

RootBuffer::Deletes LiveState::DeletesAround(Index index, std::string_view key, size_t most) const {
  const Lock lock(mutex_);
  return active_->buffer(index).DeletesAround(key, most);
}

std::vector<SegmentRef> LiveState::BoundSegments(Index index) const {
  const Lock lock(mutex_);
  std::vector<SegmentRef> segments;
  for (Run& run : active_->buffer(index).ToRuns()) {
    std::ranges::copy_if(run.segments, std::back_inserter(segments),
                         [](const SegmentRef& segment) { return !segment.resident; });
  }
  return segments;
}

Generation::Cost LiveState::CostOf(const Batch& batch, std::span<const MovedKeys> moved) const {
  const Lock lock(mutex_);
  return active_->CostOf(batch, moved);
}

LiveState::Outcome LiveState::Apply(const Batch& batch, std::span<const MovedKeys> moved,
                                    uint64_t keep_bytes) {
  const Lock lock(mutex_);
  RequireWhole();
  open_.Reserve(batch.changes().size() + batch.moves().size());
  const Generation::Cost cost = active_->CostOf(batch, moved);
  if (cost.log_bytes > limits_.batch_bytes) {
    Fail(E2BIG, "a change of {} bytes is too large to be atomic", cost.log_bytes);
  }
  const uint64_t log_bytes = active_->log_bytes() + Log::FrameBytes(open_.bytes() + cost.log_bytes);
  const uint64_t most_log_bytes = RoundDown(2 * limits_.target_log_bytes, kBlockBytes);
  if (log_bytes > most_log_bytes || fullness_ >= 2) return Outcome::kNeedsCheckpoint;
  if (!active_->reservation().TryGrow(cost.space_bytes, keep_bytes)) return Outcome::kNoSpace;

  TearUnlessFinished([&]() REQUIRES(mutex_) {
    active_->Apply(batch, moved, open_, binder_, most_log_bytes - log_bytes);
    ++batches_;
    if (open_.bytes() >= limits_.group_bytes || open_.records() >= limits_.group_records) Seal();
  });
  counts_.moves += moved.size();
  Measure();
  return Outcome::kApplied;
}

LiveState::Outcome LiveState::ApplyUnlogged(const Batch& batch, std::span<const MovedKeys> moved,
                                            uint64_t keep_bytes) {
  Batch unbound;  // Only a commit waits for segments to be bound, and this batch has none.
  unbound.AppendChanges(batch);
  const Lock lock(mutex_);
  EPSFS_ASSERT(active_->empty());
  if (!active_->reservation().TryGrow(active_->CostOf(unbound, moved).space_bytes, keep_bytes)) {
    return Outcome::kNoSpace;
  }
  LogGroup discarded;
  TearUnlessFinished(
      [&]() REQUIRES(mutex_) { active_->Apply(unbound, moved, discarded, binder_, 0); });
  counts_.moves += moved.size();
  return Outcome::kApplied;
}

void LiveState::Replay(Index index, const LogGroup::Action& action,
                       std::span<const MovedKeys> moved) {
  const Lock lock(mutex_);
  active_->Replay(index, action, moved);
}

void LiveState::SetLimits(const Limits& limits) {
  const Lock lock(mutex_);
  limits_ = limits;
  Measure();
}

void LiveState::BeginStaging() {
  const Lock lock(mutex_);
  staging_.Begin(geometry_.segment_bytes);
}

void LiveState::Stage(const Batch& batch, const std::optional<std::vector<MovedKeys>>& moved,
                      Urgency urgency) {
  const Batch spelled = moved ? SpellOutMoves(batch, *moved) : Batch();
  const Lock lock(mutex_);
  staging_.Add(spelled, urgency,
               moved ? active_->CostOf(spelled, {}).log_bytes : limits_.batch_bytes + 1,
               limits_.batch_bytes);
}

std::unique_ptr<const Staging::Staged> LiveState::EndStaging() {
  const Lock lock(mutex_);
  return staging_.End();
}

void LiveState::Measure() {
  const auto share = [](uint64_t part, uint64_t whole) {
    return static_cast<double>(part) / static_cast<double>(whole);
  };
  waiting_log_bytes_ = sealed_bytes_ + open_.bytes();
  const uint64_t replay_steps = active_->replay_steps() + open_.live_records();
  fullness_ = std::max({share(active_->tally().memory_bytes, limits_.target_memory_bytes),
                        share(active_->log_bytes(), limits_.target_log_bytes),
                        share(active_->indirect_bytes(), limits_.target_indirect_bytes),
                        share(replay_steps, Limits::kTargetReplaySteps),
                        share(active_->buffer(Index::kData).layers(), Limits::kTargetLayers)});
}

void LiveState::Seal() {
  if (!open_.empty()) {
    RetryAllocation([&]() REQUIRES(mutex_) { sealed_.emplace_back(); });
    active_->NoteSealed(open_);
    sealed_.back() = open_.Seal();
    sealed_bytes_ += sealed_.back().bytes();
    full_groups_ = sealed_.size();
  }
  sealed_batches_ = batches_;
}

LiveState::Groups LiveState::TakeSealed() {
  Groups groups{.sealed = std::exchange(sealed_, {}),
                .bytes = std::exchange(sealed_bytes_, 0),
                .batches = sealed_batches_};
  full_groups_ = 0;
  Measure();
  return groups;
}

LiveState::Groups LiveState::TakeGroups(bool all) {
  const Lock lock(mutex_);
  RequireWhole();
  if (all) Seal();
  return TakeSealed();
}

std::shared_ptr<const Generation> LiveState::Freeze(Groups& groups) {
  auto next = std::make_shared<Generation>(allocator_, geometry_);
  const Lock lock(mutex_);
  RequireWhole();
  EPSFS_ASSERT(!frozen_);
  Seal();
  frozen_ = std::exchange(active_, std::move(next));
  checkpointing_ = true;
  counts_.devoured_messages += frozen_->tally().devoured_messages;
  counts_.bound_to_nothing += frozen_->tally().bound_to_nothing;
  groups = TakeSealed();
  return frozen_;
}

void LiveState::Publish(std::shared_ptr<const Version> version) {
  std::shared_ptr<const Generation> done;  // Destroyed once the lock is gone.
  const Lock lock(mutex_);
  version_.swap(version);
  done.swap(frozen_);
  checkpointing_ = false;
}

bool LiveState::empty() const {
  const Lock lock(mutex_);
  return active_->empty() && !frozen_;
}

LiveState::Counts LiveState::counts() const {
  const Lock lock(mutex_);
  Counts counts = counts_;
  counts.devoured_messages += active_->tally().devoured_messages;
  counts.bound_to_nothing += active_->tally().bound_to_nothing;
  return counts;
}

}  // namespace epsfs
