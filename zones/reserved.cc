#include "zones/reserved.h"

#include "base/error.h"

namespace epsfs {
namespace {

// Most changes meet a range or two.
constexpr size_t kRangesPerScan = 4;

// Visits the ranges that reach into `blocks`, in order.
template <typename Visit>
void ForEachReserved(const StoreReader& store, const Inode& file, BlockRange blocks,
                     const Visit& visit) {
  const Prefix prefix = PrefixOf(file);
  const KeyRange keys{.begin = KeyAfter(prefix.Reserved(blocks.begin)),
                      .end = prefix.AllReserved().end};
  for (Cursor cursor = store.Scan(Index::kMetadata, keys, kRangesPerScan); cursor.Next();) {
    const BlockRange range{.begin = DecodeNumber(cursor.value(), "reserved blocks"),
                           .end = BlockOfKey(cursor.key())};
    if (range.begin >= blocks.end) return;
    visit(range);
    if (range.end >= blocks.end) return;
  }
}

}  // namespace

uint64_t CountReserved(const StoreReader& store, const Inode& file, BlockRange blocks) {
  uint64_t count = 0;
  if (file.attributes().reserved_blocks == 0) return 0;
  ForEachReserved(store, file, blocks,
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

  DoomedKeys doomed;
  ForEachReserved(transaction.zones().reader(), file, blocks, [&](BlockRange range) {
    const uint64_t released = range.Within(blocks).size();
    if (released > count) {
      FailDamaged("inode {} has more reserved blocks than it counts", Raw(file.number()));
    }
    count -= released;
    write({.begin = range.begin, .end = blocks.begin});
    write({.begin = blocks.end, .end = range.end});
    if (range.end <= blocks.end) doomed.Add(range);
  });
  doomed.Erase(batch, file, &Prefix::Reserved);
  for (const BlockRange range : reserved) {
    write(range);
    count += range.size();
  }
  transaction.Edit(file).attributes.reserved_blocks = count;
}

std::optional<uint64_t> CountSoundReserved(const StoreReader& store, const Inode& file) {
  std::optional<HoleCursor> holes;
  BlockRange hole;
  uint64_t count = 0;
  uint64_t position = 0;
  for (Cursor cursor = store.Scan(Index::kMetadata, PrefixOf(file).AllReserved()); cursor.Next();) {
    const BlockRange range{.begin = DecodeNumber(cursor.value(), "reserved blocks"),
                           .end = BlockOfKey(cursor.key())};
    if (range.size() == 0 || range.begin < position ||
        range.end > DivideUp(kMaxFileBytes, kFileBlockBytes)) {
      return std::nullopt;
    }
    if (!holes) holes.emplace(store, file, range.begin);
    while (hole.end < range.end) hole = holes->Next();
    if (hole.begin > range.begin) return std::nullopt;
    count += range.size();
    position = range.end;
  }
  return count;
}

}  // namespace epsfs
