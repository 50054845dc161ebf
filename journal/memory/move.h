// Moving keys from one prefix to another, which is how a rename moves a file's contents. A move
// first reads and renames its keys, which gives MovedKeys. Its effect is then a rangecast over the
// old prefix, and the keys under the new one.
//
// A move that fits in a batch holds its keys in memory. Only its two prefixes are logged, and
// recovery reads the keys again. A larger move writes its keys to new segments as it reads them,
// and a checkpoint then makes it durable.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "betree/segment.h"
#include "journal/store_reader.h"
#include "storage/segment_writer.h"

namespace epsfs {

struct MovedKeys {
  // Calls `visit` with each KeyRange to delete, and each Cell and SegmentRef to add, in order.
  template <typename Visit>
  void ForEachEffect(const Visit& visit) const {
    visit(source);
    for (const Cell& cell : cells) visit(cell);
    if (!segments.empty()) visit(target);  // A bound segment must lie on a rangecast.
    for (const SegmentRef& segment : segments) visit(segment);
  }
  bool empty() const { return cells.empty() && segments.empty(); }

  Index index{};
  PrefixMove move;
  KeyRange source = KeyRange::WithPrefix(move.from);
  KeyRange target = KeyRange::WithPrefix(move.to);
  // The keys under their new prefix: in memory or, for a large move, on the device.
  std::vector<Cell> cells;
  std::vector<SegmentRef> segments;
};

// Reads the moves' keys, and subtracts their weight from `budget_bytes`. None if they weigh more.
std::optional<std::vector<MovedKeys>> ReadMoves(const StoreReader& reader,
                                                std::span<const Batch::IndexedMove> moves,
                                                uint64_t& budget_bytes);

// A copy of the batch, with rangecasts and inserts in place of its moves. `moved` has their keys.
Batch SpellOutMoves(const Batch& batch, std::span<const MovedKeys> moved);

// Copies a batch's large moves to new segments, which are freed again unless Keep is called.
class LargeMoves {
 public:
  LargeMoves(const Medium& medium, const Geometry& geometry);
  LargeMoves(const LargeMoves&) = delete;
  LargeMoves& operator=(const LargeMoves&) = delete;
  ~LargeMoves();

  // False if fewer than `keep_bytes` would stay available.
  bool Copy(const StoreReader& reader, const Batch& batch, uint64_t keep_bytes);
  std::span<const MovedKeys> moved() const { return moved_; }
  void Keep() { moved_.clear(); }
  uint64_t weight() const { return weight_; }

 private:
  // Turns the cells of `moved` into segments on the device.
  bool WriteOut(MovedKeys& moved, uint64_t keep_bytes);

  const Medium medium_;
  const Geometry geometry_;
  Reservation reservation_;
  std::optional<SegmentWriter> writer_;
  std::vector<MovedKeys> moved_;
  uint64_t weight_ = 0;
};

}  // namespace epsfs
