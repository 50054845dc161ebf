#include "zones/holes.h"

#include <algorithm>
#include <functional>

#include "base/error.h"

namespace epsfs {
namespace {

// Most changes meet a hole or two.
constexpr size_t kHolesPerScan = 4;

void WriteHole(Transaction& transaction, Inode& file, BlockRange hole) {
  if (hole.end == BlockRange::kEndless) {
    transaction.Edit(file).data_end = hole.begin;
  } else {
    transaction.batch().Insert(Index::kMetadata, PrefixOf(file).Hole(hole.end),
                               EncodeNumber(hole.begin));
  }
}

// A record that breaks this could not be read back.
void RequireSoundCount(const Inode& file) {
  if (file.attributes().blocks > file.record.data_end) {
    FailDamaged("the holes of inode {} contradict its block count", Raw(file.number()));
  }
}

}  // namespace

HoleCursor::HoleCursor(const StoreReader& store, const Inode& file, uint64_t block)
    : data_end_(file.record.data_end) {
  if (!file.record.has_holes() || block + 1 >= data_end_) return;
  const Prefix prefix = PrefixOf(file);
  cursor_ =
      store.Scan(Index::kMetadata, {.begin = prefix.Hole(block + 1), .end = prefix.Hole(data_end_)},
                 kHolesPerScan);
}

BlockRange HoleCursor::Next() {
  if (cursor_ && cursor_->Next()) {
    const BlockRange hole{.begin = DecodeNumber(cursor_->value(), "hole"),
                          .end = BlockOfKey(cursor_->key())};
    if (hole.size() == 0 || hole.end >= data_end_) FailDamaged("damaged hole: it is out of range");
    return hole;
  }
  cursor_.reset();
  return {.begin = data_end_, .end = BlockRange::kEndless};
}

void DoomedKeys::Add(BlockRange range) {
  if (range.end == BlockRange::kEndless) return;
  if (count_++ == 0) first_end_ = range.end;
  last_end_ = range.end;
}

void DoomedKeys::Erase(Batch& batch, const Inode& file,
                       std::string (Prefix::*key_of)(uint64_t) const) const {
  if (count_ == 0) return;
  const Prefix prefix = PrefixOf(file);
  const auto key = std::bind_front(key_of, std::cref(prefix));
  if (count_ > 2) {
    batch.Rangecast(Index::kMetadata, {.begin = key(first_end_), .end = key(last_end_ + 1)});
    return;
  }
  batch.Delete(Index::kMetadata, key(first_end_));
  if (count_ == 2) batch.Delete(Index::kMetadata, key(last_end_));
}

uint64_t MarkAsData(Transaction& transaction, Inode& file, BlockRange blocks) {
  uint64_t filled = 0;
  DoomedKeys doomed;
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
    doomed.Add(hole);
  }
  doomed.Erase(transaction.batch(), file, &Prefix::Hole);
  transaction.Edit(file).attributes.blocks += filled;
  RequireSoundCount(file);
  return SaturatingSub(blocks.size(), filled);
}

uint64_t MarkAsHole(Transaction& transaction, Inode& file, BlockRange blocks) {
  uint64_t emptied = blocks.size();
  BlockRange merged = blocks;
  DoomedKeys doomed;
  // The holes that only touch the blocks are merged too.
  HoleCursor holes(transaction.zones().reader(), file, SaturatingSub(blocks.begin, 1));
  for (BlockRange hole = holes.Next(); hole.begin <= blocks.end; hole = holes.Next()) {
    emptied -= hole.Within(blocks).size();
    merged = {.begin = std::min(merged.begin, hole.begin), .end = std::max(merged.end, hole.end)};
    doomed.Add(hole);
    if (hole.end >= blocks.end) break;
  }
  if (emptied == 0) return 0;
  doomed.Erase(transaction.batch(), file, &Prefix::Hole);
  WriteHole(transaction, file, merged);
  transaction.Edit(file).attributes.blocks -= emptied;
  RequireSoundCount(file);
  return emptied;
}

}  // namespace epsfs
