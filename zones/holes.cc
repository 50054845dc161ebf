#include "zones/holes.h"

#include <algorithm>

#include "base/error.h"

namespace epsfs {
namespace {

// Most changes meet a hole or two.
constexpr size_t kRangesPerScan = 4;

void WriteHole(Transaction& transaction, Inode& file, BlockRange hole) {
  if (hole.end == BlockRange::kEndless) {
    transaction.Edit(file).data_end = hole.begin;
  } else {
    transaction.batch().Insert(Index::kMetadata, PrefixOf(file).Hole(hole.end),
                               EncodeNumber(hole.begin));
  }
}

// A record with more blocks than `data_end` could not be decoded again, so it is never written.
void RequireSoundCount(const Inode& file) {
  if (file.attributes().blocks > file.record.data_end) {
    FailDamaged("the holes of inode {} contradict its block count", Raw(file.number()));
  }
}

// Deletes the keys of some consecutive holes, or reserved ranges: by a rangecast if over two.
class ObsoleteKeys {
 public:
  void Add(BlockRange range) {
    if (range.end == BlockRange::kEndless) return;  // The last hole has no key.
    if (count_++ == 0) first_end_ = range.end;
    last_end_ = range.end;
  }

  void Erase(Batch& batch, const Inode& file, std::string (Prefix::*key_of)(uint64_t) const) const {
    const auto key = [&](uint64_t end) { return (PrefixOf(file).*key_of)(end); };
    if (count_ > 2) return batch.Rangecast(Index::kMetadata, {key(first_end_), key(last_end_ + 1)});
    if (count_ >= 1) batch.Delete(Index::kMetadata, key(first_end_));
    if (count_ == 2) batch.Delete(Index::kMetadata, key(last_end_));
  }

 private:
  uint64_t count_ = 0;
  uint64_t first_end_ = 0;
  uint64_t last_end_ = 0;
};

// Visits, in order, the reserved ranges that overlap `blocks`. Two reserved ranges may touch.
template <typename Visit>
void ForEachReserved(const StoreReader& reader, const Inode& file, BlockRange blocks,
                     const Visit& visit) {
  const Prefix prefix = PrefixOf(file);
  const KeyRange keys{.begin = KeyAfter(prefix.Reserved(blocks.begin)),
                      .end = prefix.AllReserved().end};
  for (Cursor cursor = reader.Scan(Index::kMetadata, keys, kRangesPerScan); cursor.Next();) {
    const BlockRange range = RangeAt(cursor, "reserved blocks");
    if (range.begin >= blocks.end) return;
    visit(range);
    if (range.end >= blocks.end) return;
  }
}

}  // namespace

BlockRange RangeAt(const Cursor& cursor, const char* what) {
  return {.begin = DecodeNumber(cursor.value(), what), .end = BlockOfKey(cursor.key())};
}

HoleCursor::HoleCursor(const StoreReader& reader, const Inode& file, uint64_t block)
    : data_end_(file.record.data_end) {
  if (!file.record.has_holes() || block + 1 >= data_end_) return;
  const Prefix prefix = PrefixOf(file);
  cursor_ =
      reader.Scan(Index::kMetadata,
                  {.begin = prefix.Hole(block + 1), .end = prefix.Hole(data_end_)}, kRangesPerScan);
}

BlockRange HoleCursor::Next() {
  if (cursor_ && cursor_->Next()) {
    const BlockRange hole = RangeAt(*cursor_, "hole");
    if (hole.size() == 0 || hole.end >= data_end_) FailDamaged("damaged hole: it is out of range");
    return hole;
  }
  cursor_.reset();
  return {.begin = data_end_, .end = BlockRange::kEndless};
}

uint64_t MarkAsData(Transaction& transaction, Inode& file, BlockRange blocks) {
  uint64_t filled = 0;
  ObsoleteKeys obsolete;
  HoleCursor holes(transaction.zones().reader(), file, blocks.begin);
  for (BlockRange hole = holes.Next(); hole.begin < blocks.end; hole = holes.Next()) {
    filled += hole.Within(blocks).size();
    if (hole.begin < blocks.begin) {
      WriteHole(transaction, file, {.begin = hole.begin, .end = blocks.begin});
    }
    if (hole.end > blocks.end) {
      WriteHole(transaction, file, {.begin = blocks.end, .end = hole.end});
      break;
    }
    obsolete.Add(hole);
  }
  obsolete.Erase(transaction.batch(), file, &Prefix::Hole);
  transaction.Edit(file).attributes.blocks += filled;
  RequireSoundCount(file);
  return SaturatingSub(blocks.size(), filled);
}

uint64_t MarkAsHole(Transaction& transaction, Inode& file, BlockRange blocks) {
  uint64_t emptied = blocks.size();
  BlockRange merged = blocks;
  ObsoleteKeys obsolete;
  // The holes that only touch the blocks are merged too.
  HoleCursor holes(transaction.zones().reader(), file, SaturatingSub(blocks.begin, 1));
  for (BlockRange hole = holes.Next(); hole.begin <= blocks.end; hole = holes.Next()) {
    emptied -= hole.Within(blocks).size();
    merged = {.begin = std::min(merged.begin, hole.begin), .end = std::max(merged.end, hole.end)};
    obsolete.Add(hole);
    if (hole.end >= blocks.end) break;
  }
  if (emptied == 0) return 0;
  obsolete.Erase(transaction.batch(), file, &Prefix::Hole);
  WriteHole(transaction, file, merged);
  transaction.Edit(file).attributes.blocks -= emptied;
  RequireSoundCount(file);
  return emptied;
}

uint64_t CountReserved(const StoreReader& reader, const Inode& file, BlockRange blocks) {
  uint64_t count = 0;
  if (file.attributes().reserved_blocks == 0) return 0;
  ForEachReserved(reader, file, blocks,
                  [&](BlockRange range) { count += range.Within(blocks).size(); });
  return count;
}

void SetReserved(Transaction& transaction, Inode& file, BlockRange blocks,
                 std::span<const BlockRange> reserved) {
  uint64_t count = file.attributes().reserved_blocks;
  if (blocks.size() == 0 || (count == 0 && reserved.empty())) return;
  const Prefix prefix = PrefixOf(file);
  Batch& batch = transaction.batch();
  const auto write = [&](BlockRange range) {
    if (range.size() == 0) return;
    batch.Insert(Index::kMetadata, prefix.Reserved(range.end), EncodeNumber(range.begin));
  };

  ObsoleteKeys obsolete;
  ForEachReserved(transaction.zones().reader(), file, blocks, [&](BlockRange range) {
    const uint64_t released = range.Within(blocks).size();
    if (released > count) {
      FailDamaged("inode {} has more reserved blocks than it counts", Raw(file.number()));
    }
    count -= released;
    write({.begin = range.begin, .end = blocks.begin});
    write({.begin = blocks.end, .end = range.end});
    if (range.end <= blocks.end) obsolete.Add(range);
  });
  obsolete.Erase(batch, file, &Prefix::Reserved);
  for (const BlockRange range : reserved) {
    write(range);
    count += range.size();
  }
  transaction.Edit(file).attributes.reserved_blocks = count;
}

std::optional<uint64_t> CountSoundReserved(const StoreReader& reader, const Inode& file) {
  std::optional<HoleCursor> holes;
  BlockRange hole;
  uint64_t count = 0;
  uint64_t position = 0;
  for (Cursor cursor = reader.Scan(Index::kMetadata, PrefixOf(file).AllReserved());
       cursor.Next();) {
    const BlockRange range = RangeAt(cursor, "reserved blocks");
    if (range.size() == 0 || range.begin < position ||
        range.end > DivideUp(kMaxFileBytes, kFileBlockBytes)) {
      return std::nullopt;
    }
    if (!holes) holes.emplace(reader, file, range.begin);
    while (hole.end < range.end) hole = holes->Next();
    if (hole.begin > range.begin) return std::nullopt;
    count += range.size();
    position = range.end;
  }
  return count;
}

}  // namespace epsfs
