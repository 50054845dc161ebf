// Which blocks of a file are holes. Each hole before the last data has a key in the metadata index,
// so that counting blocks and seeking never read the data index. A file without any reads nothing.
#pragma once

#include <algorithm>
#include <optional>

#include "zones/transaction.h"

namespace epsfs {

// The blocks from `begin` up to, and not including, `end`.
struct BlockRange {
  static constexpr uint64_t kEndless = UINT64_MAX;

  uint64_t size() const { return SaturatingSub(end, begin); }
  BlockRange Within(BlockRange other) const {
    return {.begin = std::max(begin, other.begin), .end = std::min(end, other.end)};
  }

  uint64_t begin = 0;
  uint64_t end = 0;
};

// Walks a file's holes in order. No two touch, and the last is the endless one after all data.
class HoleCursor {
 public:
  // Starts at the first hole that ends after `block`.
  HoleCursor(const StoreReader& store, const Inode& file, uint64_t block);

  BlockRange Next();

 private:
  uint64_t data_end_;
  std::optional<Cursor> cursor_;
};

// Consecutive ranges of a file, each keyed by its end, whose keys are to go.
class DoomedKeys {
 public:
  void Add(BlockRange range);
  void Erase(Batch& batch, const Inode& file, std::string (Prefix::*key_of)(uint64_t) const) const;

 private:
  uint64_t count_ = 0;
  uint64_t first_end_ = 0;
  uint64_t last_end_ = 0;
};

// Each updates the holes and the file's block count, and returns how many of the blocks held data.
uint64_t MarkAsData(Transaction& transaction, Inode& file, BlockRange blocks);
uint64_t MarkAsHole(Transaction& transaction, Inode& file, BlockRange blocks);

}  // namespace epsfs
