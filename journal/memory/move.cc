#include "journal/memory/move.h"

#include <utility>

#include "base/error.h"
#include "base/overloaded.h"
#include "betree/revision.h"
#include "journal/log/late_binding.h"

namespace epsfs {
namespace {

constexpr size_t kKeysPerSlice = 1024;

// Adds each key of the move to `moved.cells`, renamed, and calls `go_on` with the new cell's
// weight. Stops and returns false as soon as `go_on` does.
bool ReadKeys(const StoreReader& reader, MovedKeys& moved,
              const std::function<bool(uint64_t weight)>& go_on) {
  const auto& [from, to] = moved.move;
  std::string key = to;
  for (Cursor cursor = reader.Scan(moved.index, moved.source, kKeysPerSlice); cursor.Next();) {
    key.resize(to.size());
    key += cursor.key().substr(std::min(from.size(), cursor.key().size()));
    if (key.size() > kMaxKeyBytes || key >= kEndOfKeys) {
      Fail(ENAMETOOLONG, "a move would make a key of {} bytes", key.size());
    }
    const Message message{.key = key, .value = cursor.value()};
    moved.cells.emplace_back(message);
    if (!go_on(Weight(message))) return false;
  }
  return true;
}

}  // namespace

std::optional<std::vector<MovedKeys>> ReadMoves(const StoreReader& reader,
                                                std::span<const Batch::IndexedMove> moves,
                                                uint64_t& budget_bytes) {
  const auto spend = [&](uint64_t weight) {
    if (weight > budget_bytes) return false;
    budget_bytes -= weight;
    return true;
  };
  std::vector<MovedKeys> moved;
  for (const auto& [index, move] : moves) {
    moved.push_back({.index = index, .move = move});
    if (!ReadKeys(reader, moved.back(), spend)) return std::nullopt;
  }
  return moved;
}

Batch SpellOutMoves(const Batch& batch, std::span<const MovedKeys> moved) {
  Batch spelled;
  for (const MovedKeys& keys : moved) {
    keys.ForEachEffect(
        Overloaded{[&](const KeyRange& range) { spelled.Rangecast(keys.index, range); },
                   [&](const Cell& cell) { spelled.Insert(keys.index, cell.key(), cell.value()); },
                   [](const SegmentRef&) { EPSFS_ASSERT(false); }});
  }
  spelled.AppendChanges(batch);
  return spelled;
}

LargeMoves::LargeMoves(const Medium& medium, const Geometry& geometry)
    : medium_(medium), geometry_(geometry), reservation_(medium.allocator) {
  writer_.emplace(medium, reservation_);
}

LargeMoves::~LargeMoves() {
  writer_.reset();  // No write may be on its way to space that is free.
  for (const MovedKeys& moved : moved_) {
    for (const SegmentRef& ref : moved.segments) {
      ref.pointer.ForEachExtent([&](Extent extent) { medium_.allocator.Free(extent); });
    }
  }
}

bool LargeMoves::WriteOut(MovedKeys& moved, uint64_t keep_bytes) {
  Run run{.segments = CutSegments(std::exchange(moved.cells, {}), geometry_.segment_bytes)};
  const uint64_t weight = run.weight();
  const Copies copies = CopiesOf(moved.index);
  if (!reservation_.TryGrow(Times(copies, weight) + kPaddingBytes, keep_bytes)) return false;
  std::vector<Pointer> pointers =
      writer_->Write(run.segments.size(), weight, copies,
                     [&](size_t i, std::string& raw) { run.segments[i].resident->Encode(raw); });
  reservation_.Shrink(UINT64_MAX);
  for (size_t i = 0; i < pointers.size(); ++i) {
    run.segments[i].resident.reset();
    run.segments[i].pointer = std::move(pointers[i]);
    moved.segments.push_back(std::move(run.segments[i]));
  }
  weight_ += weight;
  return true;
}

bool LargeMoves::Copy(const StoreReader& reader, const Batch& batch, uint64_t keep_bytes) {
  for (const auto& [index, move] : batch.moves()) {
    MovedKeys& moved = moved_.emplace_back(MovedKeys{.index = index, .move = move});
    uint64_t held_weight = 0;
    const auto write_each_node = [&](uint64_t weight) {
      held_weight += weight;
      if (held_weight < geometry_.node_bytes) return true;
      held_weight = 0;
      return WriteOut(moved, keep_bytes);
    };
    if (!ReadKeys(reader, moved, write_each_node) || !WriteOut(moved, keep_bytes)) return false;
  }
  writer_->Finish();
  return true;
}

}  // namespace epsfs
