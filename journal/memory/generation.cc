#include "journal/memory/generation.h"

#include "base/memory.h"
#include "base/overloaded.h"
#include "journal/log/log.h"

namespace epsfs {
namespace {

// What each change counts as, besides its keys and value: see Store::max_batch_bytes.
constexpr uint64_t kChangeOverheadBytes = 32;
// Reading the keys of a move costs about as much as this many inserts, even if there are none.
constexpr uint64_t kStepsOfAScan = 12;

uint64_t LogBytes(std::string_view first, std::string_view second) {
  return first.size() + second.size() + kChangeOverheadBytes;
}

template <typename Action>
RecordNumber AddRecord(LogGroup& log, Index index, const Action& action) {
  return RetryAllocation([&] { return log.Add(index, action); });
}

}  // namespace

Generation::Generation(Allocator& allocator, const Geometry& geometry)
    : segment_bytes_(geometry.segment_bytes),
      buffers_(RootBuffer::ForEachIndex(segment_bytes_)),
      reservation_(std::make_shared<Reservation>(allocator)) {}

uint64_t Generation::SpaceFor(const MovedKeys& moved) const {
  uint64_t bytes = RootBuffer::SpaceFor({.begin = moved.move.from, .end = moved.move.to}) * 2;
  for (const Cell& cell : moved.cells) bytes += buffers_[moved.index].SpaceFor(cell.message());
  for (const SegmentRef& ref : moved.segments)
    bytes += 2 * Times(Copies::kTwo, ref.encoded_bytes());
  return bytes;
}

Generation::Cost Generation::CostOf(const Batch& batch, std::span<const MovedKeys> moved) const {
  Cost cost;
  for (const MovedKeys& keys : moved) {
    cost.space_bytes += SpaceFor(keys);
    cost.log_bytes += LogBytes(keys.move.from, keys.move.to);
  }
  for (const Batch::Change& change : batch.changes()) {
    std::visit(Overloaded{[&](const Batch::Point& point) {
                            cost.space_bytes +=
                                buffers_[change.index].SpaceFor(point.cell.message());
                            cost.log_bytes += LogBytes(point.cell.key(), point.cell.value());
                          },
                          [&](const auto& ranged) {
                            cost.space_bytes += RootBuffer::SpaceFor(ranged.range);
                            cost.log_bytes += LogBytes(ranged.range.begin, ranged.range.end);
                          }},
               change.action);
  }
  return cost;
}

void Generation::Apply(const Batch& batch, std::span<const MovedKeys> moved, LogGroup& log,
                       Binder& binder, uint64_t spare_log_bytes) {
  for (const MovedKeys& keys : moved) {
    if (keys.empty()) continue;
    AddRecord(log, keys.index, keys.move);
    ApplyMove(keys, log);
  }
  for (const Batch::Change& change : batch.changes()) {
    const Index index = change.index;
    std::visit(Overloaded{[&](const Batch::Point& point) {
                            const RecordNumber record = AddRecord(log, index, point.cell);
                            RetryAllocation([&] { buffers_[index].Put(point.cell, record, log); });
                          },
                          [&](const Batch::Cast& cast) {
                            AddRecord(log, index, cast.range);
                            RetryAllocation([&] { buffers_[index].Rangecast(cast.range, log); });
                          },
                          [&](const Batch::LateBind& run) {
                            spare_log_bytes -= BindLate(index, run, log, binder, spare_log_bytes);
                          }},
               change.action);
  }
  ReturnReleasedSpace();
}

void Generation::ApplyMove(const MovedKeys& moved, LogGroup& log) {
  RootBuffer& buffer = buffers_[moved.index];
  replay_steps_ += kStepsOfAScan + moved.cells.size();
  for (const Cell& cell : moved.cells) indirect_bytes_ += Weight(cell.message());
  buffer.KeepRecords(moved.source);
  const Overloaded apply{[&](const KeyRange& range) { buffer.Rangecast(range, log); },
                         [&](const Cell& cell) { buffer.Put(cell, RecordNumber::kNone, log); },
                         [&](const SegmentRef& segment) {
                           buffer.Bind(std::make_shared<Binding>(moved.index, segment),
                                       RecordNumber::kNone);
                         }};
  moved.ForEachEffect([&](const auto& effect) { RetryAllocation([&] { apply(effect); }); });
}

uint64_t Generation::BindLate(Index index, const Batch::LateBind& run, LogGroup& log,
                              Binder& binder, uint64_t spare_log_bytes) {
  RootBuffer& buffer = buffers_[index];
  std::vector<SegmentRef> segments =
      RetryAllocation([&] { return CutSegments(buffer.WholeValues(run), segment_bytes_); });
  uint64_t log_bytes = 0;
  for (const SegmentRef& segment : segments) {
    log_bytes += segment.encoded_bytes() + kChangeOverheadBytes;
  }
  if (segments.empty() || log_bytes > spare_log_bytes) return 0;

  // The cells leave the buffer, but they are not dead and their space is still needed.
  const uint64_t released_bytes = buffer.tally().released_bytes;
  AddRecord(log, index, run.range);
  RetryAllocation([&] { buffer.Rangecast(run.range, log); });
  returned_bytes_ += buffer.tally().released_bytes - released_bytes;
  rebound_messages_ += run.count;

  for (SegmentRef& segment : segments) {
    const uint64_t weight = segment.weight;
    // make_shared allocates before it moves the segment.
    const auto binding =
        RetryAllocation([&] { return std::make_shared<Binding>(index, std::move(segment)); });
    const RecordNumber record = AddRecord(log, index, binding);
    RetryAllocation([&] { buffer.Bind(binding, record); });
    binder.Add(binding, weight, reservation_);
    indirect_bytes_ += weight;
  }
  return log_bytes;
}

void Generation::Replay(Index index, const LogGroup::Action& action,
                        std::span<const MovedKeys> moved) {
  RootBuffer& buffer = buffers_[index];
  LogGroup no_log;
  std::visit(
      Overloaded{[&](const Cell& cell) {
                   reservation_->Grow(buffer.SpaceFor(cell.message()));
                   buffer.Put(cell, RecordNumber::kNone, no_log);
                 },
                 [&](const KeyRange& range) {
                   reservation_->Grow(RootBuffer::SpaceFor(range));
                   if (!range.empty()) buffer.Rangecast(range, no_log);
                 },
                 [&](const PrefixMove&) {
                   reservation_->Grow(SpaceFor(moved.front()));
                   ApplyMove(moved.front(), no_log);
                 },
                 [&](const std::shared_ptr<Binding>& binding) {
                   reservation_->Grow(Times(Copies::kTwo, binding->segment().encoded_bytes()));
                   buffer.Bind(binding, RecordNumber::kNone);
                 }},
      action);
  ReturnReleasedSpace();
}

void Generation::ReturnReleasedSpace() {
  const uint64_t released_bytes = tally().released_bytes;
  if (released_bytes > returned_bytes_) reservation_->Shrink(released_bytes - returned_bytes_);
  returned_bytes_ = released_bytes;
}

bool Generation::empty() const { return std::ranges::all_of(buffers_, &RootBuffer::empty); }

void Generation::NoteSealed(const LogGroup& group) {
  log_bytes_ += Log::FrameBytes(group.bytes());
  replay_steps_ += group.live_records();
}

RootBuffer::Tally Generation::tally() const {
  RootBuffer::Tally sum;
  for (const RootBuffer& buffer : buffers_) {
    sum.memory_bytes += buffer.tally().memory_bytes;
    sum.released_bytes += buffer.tally().released_bytes;
    sum.devoured_messages += buffer.tally().devoured_messages;
    sum.bound_to_nothing += buffer.tally().bound_to_nothing;
  }
  sum.devoured_messages -= rebound_messages_;
  return sum;
}

}  // namespace epsfs
