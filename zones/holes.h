// Which blocks of a file are holes, and which holes are *reserved*: fallocate(2) has set space
// aside for them. Each hole before the last data, and each reserved range, has a key in the
// metadata index. So counting blocks and seeking never read the data index, and a file with no
// holes reads nothing. The census counts all reserved blocks, for Store::SetAside.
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

// Both update the holes and the file's block count, and return how many of `blocks` held data.
uint64_t MarkAsData(Transaction& transaction, Inode& file, BlockRange blocks);
uint64_t MarkAsHole(Transaction& transaction, Inode& file, BlockRange blocks);

// What is set aside for a block: its bytes, and its share of keys and nodes.
inline constexpr uint64_t kReservedBlockBytes = kFileBlockBytes + 64;

// How many of `blocks` are reserved.
uint64_t CountReserved(const StoreReader& reader, const Inode& file, BlockRange blocks);
// Releases all reserved blocks within `blocks`, and then reserves the ranges in `reserved`, which
// must be holes within `blocks`. A transaction may call this only once for each file.
void SetReserved(Transaction& transaction, Inode& file, BlockRange blocks,
                 std::span<const BlockRange> reserved = {});

// For a check: counts the file's reserved blocks. None if two ranges overlap, or one holds data.
std::optional<uint64_t> CountSoundReserved(const StoreReader& reader, const Inode& file);

}  // namespace epsfs
