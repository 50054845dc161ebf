#include "journal/move.h"

#include "base/error.h"
#include "betree/revision.h"

namespace epsfs {
namespace {

constexpr size_t kKeysPerSlice = 1024;

// Passes each key's cell, renamed, to `take` until that returns false. True if it never did.
bool ForEachRenamed(Reader& reader, Index index, const Move& move,
                    const std::function<bool(Cell)>& take) {
  std::string key = move.to;
  for (Cursor cursor = reader.Scan(index, KeyRange::WithPrefix(move.from), kKeysPerSlice);
       cursor.Next();) {
    key.resize(move.to.size());
    key += cursor.key().substr(std::min(move.from.size(), cursor.key().size()));
    if (key.size() > kMaxKeyBytes || key >= kEndOfKeys) {
      Fail(ENAMETOOLONG, "a move would make a key of {} bytes", key.size());
    }
    if (!take(Cell({.key = key, .value = cursor.value()}))) return false;
  }
  return true;
}

}  // namespace

std::optional<Moved> ReadMove(Reader& reader, Index index, const Move& move,
                              uint64_t& budget_bytes) {
  Moved moved;
  const bool fits = ForEachRenamed(reader, index, move, [&](Cell cell) {
    const uint64_t weight = Weight(cell.message());
    if (weight > budget_bytes) return false;
    budget_bytes -= weight;
    moved.cells.push_back(std::move(cell));
    return true;
  });
  return fits ? std::optional(std::move(moved)) : std::nullopt;
}

MoveCopies::MoveCopies(const Medium& medium, const Geometry& geometry, Reader& reader)
    : medium_(medium), geometry_(geometry), reader_(reader), reservation_(medium.allocator) {
  writer_.emplace(medium, reservation_);
}

MoveCopies::~MoveCopies() {
  writer_.reset();  // Nothing may be on its way to space that is free.
  for (const Moved& moved : moved_) {
    for (const SegmentRef& ref : moved.segments) {
      ref.pointer.ForEachExtent([&](Extent extent) { medium_.allocator.Free(extent); });
    }
  }
}

bool MoveCopies::Write(Index index, std::vector<Cell> cells, uint64_t keep_bytes) {
  Run run{.segments = CutSegments(std::move(cells), geometry_.segment_bytes)};
  const uint64_t weight = run.weight();
  if (!reservation_.TryGrow(Times(CopiesOf(index), weight) + kPaddingBytes, keep_bytes))
    return false;
  std::vector<Pointer> pointers =
      writer_->Write(run.segments.size(), weight, CopiesOf(index),
                     [&](size_t i, std::string& raw) { run.segments[i].resident->Encode(raw); });
  reservation_.Shrink(UINT64_MAX);
  for (size_t i = 0; i < pointers.size(); ++i) {
    run.segments[i].resident.reset();
    run.segments[i].pointer = std::move(pointers[i]);
    moved_.back().segments.push_back(std::move(run.segments[i]));
  }
  weight_ += weight;
  return true;
}

bool MoveCopies::Copy(const Batch& batch, uint64_t keep_bytes) {
  for (const Batch::Rename& move : batch.moves()) {
    moved_.emplace_back();
    std::vector<Cell> cells;
    uint64_t weight = 0;
    const auto write = [&] {
      weight = 0;
      return Write(move.index, std::exchange(cells, {}), keep_bytes);
    };
    const bool copied =
        ForEachRenamed(reader_, move.index, {.from = move.from, .to = move.to}, [&](Cell cell) {
          weight += Weight(cell.message());
          cells.push_back(std::move(cell));
          return weight < geometry_.node_bytes || write();
        });
    if (!copied || !write()) return false;
  }
  writer_->Finish();
  return true;
}

}  // namespace epsfs
