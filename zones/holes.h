// Which blocks of a file are holes. Each hole before the last data has a key in the metadata index,
// so that counting blocks and seeking never read the data index. A file without any reads nothing.
#pragma once

#include <algorithm>
#include <optional>
#include <span>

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

// Decodes the hole or reserved range that the cursor is at. `what` names it in an error.
BlockRange RangeAt(const Cursor& cursor, const char* what);

// Walks a file's holes in order. No two touch, and the last is the endless one after all data.
class HoleCursor {
 public:
  // Starts at the first hole that ends after `block`.
  HoleCursor(const StoreReader& reader, const Inode& file, uint64_t block);

  BlockRange Next();

 private:
  uint64_t data_end_;
  std::optional<Cursor> cursor_;
};

// Each updates the holes and the file's block count, and returns how many of the blocks held data.
uint64_t MarkAsData(Transaction& transaction, Inode& file, BlockRange blocks);
uint64_t MarkAsHole(Transaction& transaction, Inode& file, BlockRange blocks);

// What is set aside for a block: its bytes, and its share of keys and nodes.
inline constexpr uint64_t kReservedBlockBytes = kFileBlockBytes + 64;

// How many of the blocks are reserved.
uint64_t CountReserved(const StoreReader& reader, const Inode& file, BlockRange blocks);
// Makes `reserved`, which must be holes among `blocks`, the only ones of them that are. A
// transaction can do this once for a file.
void SetReserved(Transaction& transaction, Inode& file, BlockRange blocks,
                 std::span<const BlockRange> reserved = {});

// For a check. The count of all reserved blocks, or none if two ranges overlap or one is no hole.
std::optional<uint64_t> CountSoundReserved(const StoreReader& reader, const Inode& file);

}  // namespace epsfs
