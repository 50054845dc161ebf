// Reading what a move takes. One that fits a batch is held in memory, and logged as its two
// prefixes alone. A larger one is copied to new segments, and made atomic by a checkpoint.
#pragma once

#include <optional>

#include "journal/reader.h"

namespace epsfs {

// None if it weighs more than `budget_bytes`, from which its weight is taken.
std::optional<Moved> ReadMove(Reader& reader, Index index, const Move& move,
                              uint64_t& budget_bytes);

// Copies of the moves of one batch. Their space is freed again unless they are kept.
class MoveCopies {
 public:
  MoveCopies(const Medium& medium, const Geometry& geometry, Reader& reader);
  MoveCopies(const MoveCopies&) = delete;
  MoveCopies& operator=(const MoveCopies&) = delete;
  ~MoveCopies();

  // False if fewer than `keep_bytes` would stay available.
  bool Copy(const Batch& batch, uint64_t keep_bytes);
  std::span<Moved> moved() { return moved_; }
  void Keep() { moved_.clear(); }
  uint64_t weight() const { return weight_; }

 private:
  bool Write(Index index, std::vector<Cell> cells, uint64_t keep_bytes);

  const Medium medium_;
  const Geometry geometry_;
  Reader& reader_;
  Reservation reservation_;
  std::optional<SegmentWriter> writer_;
  std::vector<Moved> moved_;
  uint64_t weight_ = 0;
};

}  // namespace epsfs
