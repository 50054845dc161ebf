#include "journal/memory/generation.h"

#include "base/memory.h"
#include "base/overloaded.h"
#include "base/ranges.h"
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

uint64_t LogBytes(std::span<const SegmentRef> segments) {
  return Sum(segments, &SegmentRef::encoded_bytes) + (segments.size() * kChangeOverheadBytes);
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
  const auto add_range = [&](const KeyRange& range) {
    cost.space_bytes += RootBuffer::SpaceFor(range);
    cost.log_bytes += LogBytes(range.begin, range.end);
  };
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
                          [&](const Batch::PackedRun& run) {
                            add_range(run.range);
                            run.packed->ForEachMessage([&](const Message& insert) {
                              cost.space_bytes += buffers_[change.index].SpaceFor(insert);
                            });
                            cost.log_bytes += LogBytes(run.packed->segments);
                          },
                          [&](const auto& ranged) { add_range(ranged.range); }},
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
                          },
                          [&](const Batch::PackedRun& run) {
                            AddRecord(log, index, run.range);
                            RetryAllocation([&] { buffers_[index].Rangecast(run.range, log); });
                            Bind(index, run.packed->segments, run.packed, log, binder);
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
  const std::vector<SegmentRef> segments =
      RetryAllocation([&] { return CutSegments(buffer.WholeValues(run), segment_bytes_); });
  const uint64_t log_bytes = LogBytes(segments);
  if (segments.empty() || log_bytes > spare_log_bytes) return 0;

  // The cells leave the buffer, but they are not dead and their space is still needed.
  const uint64_t released_bytes = buffer.tally().released_bytes;
  AddRecord(log, index, run.range);
  RetryAllocation([&] { buffer.Rangecast(run.range, log); });
  returned_bytes_ += buffer.tally().released_bytes - released_bytes;
  rebound_messages_ += run.count;
  Bind(index, segments, nullptr, log, binder);
  return log_bytes;
}

void Generation::Bind(Index index, std::span<const SegmentRef> segments,
                      const std::shared_ptr<const PackedSegments>& packed, LogGroup& log,
                      Binder& binder) {
  Binder::Run run{.index = index, .packed = packed};
  RetryAllocation([&] { run.bindings.reserve(segments.size()); });
  for (const SegmentRef& segment : segments) {
    auto binding = RetryAllocation([&] { return std::make_shared<Binding>(index, segment); });
    const RecordNumber record = AddRecord(log, index, binding);
    RetryAllocation([&] { buffers_[index].Bind(binding, record); });
    run.bindings.push_back(std::move(binding));
    indirect_bytes_ += segment.weight;
  }
  binder.Add(std::move(run), reservation_);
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
