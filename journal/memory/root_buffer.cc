#include "journal/memory/root_buffer.h"

#include <boost/endian/conversion.hpp>

#include "base/error.h"

namespace epsfs {
namespace {

constexpr uint64_t kBoundMemoryBytes = 512;
constexpr uint64_t kRangecastMemoryBytes = 128;
// What a reference to a segment takes in a node, besides its keys.
constexpr uint64_t kReferenceBytes = 96;

uint64_t MemoryOf(const Rangecasts& casts) {
  return casts.encoded_bytes() + (casts.size() * kRangecastMemoryBytes);
}

}  // namespace

RootBuffer::Key::Key(std::string_view key) : view(key) {
  key.copy(reinterpret_cast<char*>(head.data()), sizeof head);
  for (uint64_t& word : head) boost::endian::big_to_native_inplace(word);
}

// The message's own bytes, and its share of the crown: its key may be the first or last of a
// segment, it sets bits in a Bloom filter, and the segment's pointer may have many extents.
uint64_t RootBuffer::SpaceFor(const Message& message) const {
  const uint64_t weight = Weight(message);
  const uint64_t crown_bytes =
      message.key.size() + 2 + (weight / 128) +
      DivideUp(ShareOfSegment(message, segment_bytes_) * kReferenceBytes, segment_bytes_);
  return Times(CopiesOf(index_), weight) + Times(Copies::kTwo, crown_bytes);
}

// Twice over, since the next checkpoint writes a rangecast again if it stays in the crown.
uint64_t RootBuffer::SpaceFor(const KeyRange& range) {
  return 2 * Times(Copies::kTwo, range.begin.size() + range.end.size() + 16);
}

void RootBuffer::Release(const Cell& cell) {
  tally_.memory_bytes -= Weight(cell.message());
  tally_.released_bytes += SpaceFor(cell.message());
}

void RootBuffer::Put(const Cell& cell, RecordNumber record, LogGroup& log) {
  const Key key(cell.key());
  const bool is_last = cells_.empty() || ByKey()(*cells_.rbegin(), key);
  const auto it = is_last ? cells_.end() : cells_.lower_bound(key);
  if (it == cells_.end() || ByKey()(key, *it)) {
    cells_.insert(it, {.head = key.head, .cell = cell, .record = record});
    tally_.memory_bytes += Weight(cell.message());
    return;
  }
  if (cell.kind() == MessageKind::kPatch) {
    Cell patched(ApplyPatch(it->cell.message(), cell.message(), patched_));
    const uint64_t apart_bytes = SpaceFor(cell.message()) + SpaceFor(it->cell.message());
    tally_.memory_bytes -= Weight(it->cell.message());
    tally_.released_bytes += SaturatingSub(apart_bytes, SpaceFor(patched.message()));
    log.Chain(it->record, record);
    it->cell = std::move(patched);
  } else {
    Release(it->cell);
    log.StrikeOut(it->record);
    it->cell = cell;
  }
  tally_.memory_bytes += Weight(it->cell.message());
  it->record = record;
}

bool RootBuffer::Devour(Layer& layer, const KeyRange& range, LogGroup& log) {
  bool cut_into = false;
  auto it = layer.bound.lower_bound(range.begin);
  while (it != layer.bound.end() && it->second.first_key < range.end) {
    Bound& bound = it->second;
    if (!range.Contains(bound.first_key) || !range.Contains(it->first)) {
      cut_into = true;
      ++it;
      continue;
    }
    if (log.StrikeOut(bound.record) && bound.binding->BindToNothing()) {
      ++tally_.bound_to_nothing;
    } else {
      dead_.push_back(std::move(bound.binding));
    }
    it = layer.bound.erase(it);
  }
  return cut_into;
}

void RootBuffer::Rangecast(const KeyRange& range, LogGroup& log) {
  const auto first = cells_.lower_bound(Key(range.begin));
  auto last = first;
  for (; last != cells_.end() && last->cell.key() < range.end; ++last) {
    Release(last->cell);
    log.StrikeOut(last->record);
    ++tally_.devoured_messages;
  }
  cells_.erase(first, last);

  bool cut_into_top = true;
  for (Layer& layer : layers_) cut_into_top = Devour(layer, range, log);
  if (cut_into_top) layers_.emplace_back();
  Rangecasts& casts = layers_.back().casts;
  const uint64_t before_bytes = MemoryOf(casts);
  tally_.devoured_messages += casts.Add(range.begin, range.end);
  tally_.memory_bytes += MemoryOf(casts) - before_bytes;
}

void RootBuffer::Bind(const std::shared_ptr<Binding>& binding, RecordNumber record) {
  SegmentRef segment = binding->segment();
  if (layers_.empty() || !layers_.back().casts.Covers(segment.first_key, segment.last_key)) {
    FailDamaged("the log binds a segment with no rangecast beneath it");
  }
  auto& bound = layers_.back().bound;
  const auto next = bound.lower_bound(segment.first_key);
  if (next != bound.end() && next->second.first_key <= segment.last_key) {
    FailDamaged("the log binds two segments to one key");
  }
  const uint64_t memory_bytes = kBoundMemoryBytes + (2 * segment.encoded_bytes());
  bound.emplace_hint(
      next, std::move(segment.last_key),
      Bound{.first_key = std::move(segment.first_key), .binding = binding, .record = record});
  tally_.memory_bytes += memory_bytes;
}

void RootBuffer::KeepRecords(const KeyRange& range) {
  for (auto it = cells_.lower_bound(Key(range.begin));
       it != cells_.end() && it->cell.key() < range.end; ++it) {
    it->record = RecordNumber::kNone;
  }
  for (Layer& layer : layers_) {
    for (auto it = layer.bound.lower_bound(range.begin);
         it != layer.bound.end() && it->second.first_key < range.end; ++it) {
      it->second.record = RecordNumber::kNone;
    }
  }
}

std::vector<Cell> RootBuffer::WholeValues(const Batch::LateBind& run) const {
  std::vector<Cell> cells;
  std::string storage;
  for (auto it = cells_.lower_bound(Key(run.range.begin));
       it != cells_.end() && it->cell.key() < run.range.end; ++it) {
    const Message message = it->cell.message();
    if (!Replaces(message, run.value_bytes)) return {};
    cells.push_back(message.kind == MessageKind::kPatch
                        ? Cell({.key = message.key, .value = ValueOf(message, storage)})
                        : it->cell);
  }
  if (cells.size() != run.count) cells.clear();
  return cells;
}

RootBuffer::Probe RootBuffer::Find(std::string_view key) const {
  Probe probe;
  if (const auto it = cells_.find(Key(key)); it != cells_.end()) {
    probe.cell = it->cell;
    if (probe.cell.kind() != MessageKind::kPatch) return probe;
  }
  for (auto layer = layers_.rbegin(); layer != layers_.rend() && !probe.cast; ++layer) {
    probe.cast = layer->casts.EndOfRangeHolding(key) != nullptr;
    if (!probe.cast) continue;
    const auto it = layer->bound.lower_bound(key);
    if (it != layer->bound.end() && it->second.first_key <= key) {
      probe.bound = it->second.binding->segment();
    }
  }
  return probe;
}

RootBuffer::Deletes RootBuffer::DeletesAround(std::string_view key, size_t most) const {
  const auto is_delete = [](const Entry& entry) {
    return entry.cell.kind() == MessageKind::kDelete;
  };
  auto first = cells_.lower_bound(Key(key));
  auto last = first != cells_.end() && first->cell.key() == key ? std::next(first) : first;
  size_t count = 0;
  for (; count < most && first != cells_.begin() && is_delete(*std::prev(first)); --first) ++count;
  for (; count < most && last != cells_.end() && is_delete(*last); ++last) ++count;
  if (count == 0) return {};
  return {.range = {.begin = std::string(first->cell.key()),
                    .end = std::string(last == cells_.end() ? kEndOfKeys : last->cell.key())},
          .count = count};
}

void RootBuffer::Slice(KeyRange& range, size_t most_keys, std::vector<Run>& runs) const {
  // Always takes something, so that the range cannot become empty.
  const auto room_for = [&](size_t taken, std::string_view key) {
    if (key < range.end && taken > most_keys && key > range.begin) range.end = key;
    return key < range.end;
  };
  std::vector<Cell> cells;
  for (auto it = cells_.lower_bound(Key(range.begin));
       it != cells_.end() && room_for(cells.size(), it->cell.key()); ++it) {
    cells.push_back(it->cell);
  }
  if (!cells.empty()) runs.push_back({.segments = CutSegments(std::move(cells), kMiB)});

  for (auto layer = layers_.rbegin(); layer != layers_.rend(); ++layer) {
    Run run;
    layer->casts.VisitFrom(range.begin, [&](std::string_view begin, std::string_view end) {
      if (!room_for(run.casts.size() / 2, begin)) return false;
      run.casts.Add(begin, end);
      return true;
    });
    if (run.casts.empty()) continue;
    for (auto it = layer->bound.lower_bound(range.begin);
         it != layer->bound.end() && room_for(run.segments.size(), it->second.first_key); ++it) {
      run.segments.push_back(it->second.binding->segment());
    }
    runs.push_back(std::move(run));
  }
}

Buffer RootBuffer::ToRuns() const {
  Buffer runs;
  for (const Layer& layer : layers_) {
    Run& run = runs.emplace_back(Run{.casts = layer.casts});
    for (const auto& [last_key, bound] : layer.bound)
      run.segments.push_back(bound.binding->segment());
  }
  std::vector<Cell> cells;
  cells.reserve(cells_.size());
  for (const Entry& entry : cells_) cells.push_back(entry.cell);
  if (!cells.empty()) runs.push_back({.segments = CutSegments(std::move(cells), segment_bytes_)});
  return runs;
}

std::vector<Pointer> RootBuffer::DeadBindings() const {
  std::vector<Pointer> pointers;
  pointers.reserve(dead_.size());
  for (const std::shared_ptr<Binding>& binding : dead_)
    pointers.push_back(binding->segment().pointer);
  return pointers;
}

}  // namespace epsfs
