#include "journal/batch.h"

#include "base/error.h"
#include "betree/segment.h"

namespace epsfs {
namespace {

void RequireKey(std::string_view key) {
  if (key.size() > kMaxKeyBytes) Fail(ENAMETOOLONG, "a key of {} bytes is too long", key.size());
  EPSFS_ASSERT(key < kEndOfKeys);
}

void RequireRange(const KeyRange& range) {
  EPSFS_ASSERT(range.begin.size() <= kMaxKeyBytes + 1 && range.end.size() <= kMaxKeyBytes + 1);
  EPSFS_ASSERT(range.end <= kEndOfKeys);
}

void RequirePoint(std::string_view key, size_t value_end) {
  RequireKey(key);
  if (value_end > kMaxValueBytes) Fail(E2BIG, "a value of {} bytes is too long", value_end);
}

Batch::Point PointOf(MessageKind kind, std::string_view key, std::string_view value,
                     size_t value_end) {
  RequirePoint(key, value_end);
  return {.cell = Cell({.key = key, .value = value, .kind = kind})};
}

}  // namespace

void Batch::AddPoint(Index index, Point point) {
  point_bytes_ += point.cell.key().size() + point.cell.value().size();
  changes_.push_back({index, std::move(point)});
}

void Batch::Insert(Index index, std::string_view key, std::string_view value) {
  AddPoint(index, PointOf(MessageKind::kInsert, key, value, value.size()));
}

void Batch::Delete(Index index, std::string_view key) {
  AddPoint(index, PointOf(MessageKind::kDelete, key, "", 0));
}

void Batch::Patch(Index index, std::string_view key, size_t offset, std::string_view bytes) {
  AddPoint(index,
           PointOf(MessageKind::kPatch, key, EncodePatch(offset, bytes), offset + bytes.size()));
}

void Batch::Rangecast(Index index, KeyRange range) {
  RequireRange(range);
  if (!range.empty()) changes_.push_back({index, Cast{std::move(range)}});
}

void Batch::Move(Index index, std::string_view from, std::string_view to) {
  RequireKey(from);
  RequireKey(to);
  moves_.push_back({index, {.from = std::string(from), .to = std::string(to)}});
}

void Batch::BindLate(Index index, KeyRange range, size_t count, size_t value_bytes) {
  RequireRange(range);
  if (range.empty() || count == 0) return;
  changes_.push_back(
      {index, LateBind{.range = std::move(range), .count = count, .value_bytes = value_bytes}});
  bound_bytes_ += count * value_bytes;
}

void Batch::InsertRun(Index index, KeyRange range, std::span<const Message> inserts,
                      uint64_t segment_bytes) {
  RequireRange(range);
  if (inserts.empty()) return;
  EPSFS_ASSERT(range.Contains(inserts.front().key) && range.Contains(inserts.back().key));
  uint64_t bytes = 0;
  for (const Message& insert : inserts) {
    RequirePoint(insert.key, insert.value.size());
    bytes += insert.key.size() + insert.value.size();
  }
  auto packed = std::make_shared<const PackedSegments>(inserts, segment_bytes);
  changes_.push_back({index, PackedRun{.range = std::move(range), .packed = std::move(packed)}});
  point_bytes_ += bytes;
  bound_bytes_ += bytes;
}

void Batch::AppendChanges(const Batch& other) {
  for (const Change& change : other.changes_) {
    const auto* run = std::get_if<PackedRun>(&change.action);
    if (run == nullptr) {
      changes_.push_back(change);
      continue;
    }
    LateBind hint{.range = run->range, .count = 0, .value_bytes = kMaxValueBytes};
    run->packed->ForEachMessage([&](const Message& insert) {
      changes_.push_back({change.index, Point{Cell(insert)}});
      ++hint.count;
    });
    changes_.push_back({change.index, std::move(hint)});
  }
  garbage_bytes_ += other.garbage_bytes_;
  point_bytes_ += other.point_bytes_;
  bound_bytes_ += other.bound_bytes_;
}

void Batch::Clear() {
  changes_.clear();
  moves_.clear();
  garbage_bytes_ = point_bytes_ = bound_bytes_ = 0;
}

}  // namespace epsfs
