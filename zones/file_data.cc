#include "zones/file_data.h"

#include <algorithm>
#include <array>
#include <cstring>
#include <vector>

#include "zones/holes.h"

namespace epsfs {
namespace {

// What a batch needs beside its blocks: holes, and the records of the file and its ancestors.
constexpr uint64_t kBatchOverheadBytes = 32 * kKiB;
constexpr uint64_t kBlockOverheadBytes = kMaxPrefixBytes + 64;

constexpr size_t kReservedRangesPerBatch = 32;
constexpr std::array<char, kFileBlockBytes> kZeros{};

BlockRange BlocksTouching(uint64_t begin, uint64_t end) {
  return {.begin = begin / kFileBlockBytes, .end = DivideUp(end, kFileBlockBytes)};
}

BlockRange BlocksWithin(uint64_t begin, uint64_t end) {
  return {.begin = DivideUp(begin, kFileBlockBytes), .end = end / kFileBlockBytes};
}

void ExtendStreak(Transaction& transaction, Inode& file, const Prefix& prefix, uint64_t begin,
                  uint64_t end) {
  Streak& streak = file.streak;
  const uint64_t moves = transaction.zones().moves();
  // If an ancestor in the zone has moved, the streak's blocks have new keys, so start again.
  if (streak.end != begin || (!file.record.zone_root && streak.moves != moves)) {
    streak = {.begin = begin, .moves = moves};
  }
  streak.end = end;
  const BlockRange run = BlocksWithin(streak.begin, streak.end);
  if (run.size() < kLateBindingBlocks) return;
  transaction.batch().BindLate(Index::kData, prefix.Blocks(run.begin, run.end), run.size(),
                               kFileBlockBytes);
  streak.begin = run.end * kFileBlockBytes;
}

// Whether a write is a run to be bound late all by itself. It is not if the file's streak has
// blocks that wait for this write, which the run should then include.
bool IsRun(const Inode& file, uint64_t offset, std::string_view bytes) {
  return offset % kFileBlockBytes == 0 && bytes.size() >= kLateBindingBlocks * kFileBlockBytes &&
         (file.streak.end != offset || file.streak.begin == offset);
}

// Writes the whole blocks that `bytes` starts with as one run, and returns their size.
uint64_t WriteRun(Transaction& transaction, const Prefix& prefix, uint64_t offset,
                  std::string_view bytes) {
  const BlockRange blocks = BlocksWithin(offset, offset + bytes.size());
  std::string key = prefix.Block(0);
  std::string keys(blocks.size() * key.size(), '\0');
  std::vector<Message> inserts(blocks.size());
  for (size_t i = 0; i < inserts.size(); ++i) {
    SetBlockOfKey(key, blocks.begin + i);
    key.copy(&keys[i * key.size()], key.size());
    inserts[i] = {.key = std::string_view(keys).substr(i * key.size(), key.size()),
                  .value = bytes.substr(i * kFileBlockBytes, kFileBlockBytes)};
  }
  transaction.batch().InsertRun(Index::kData, prefix.Blocks(blocks.begin, blocks.end), inserts,
                                transaction.zones().store().segment_bytes());
  return blocks.size() * kFileBlockBytes;
}

bool IsHole(const StoreReader& reader, const Inode& file, uint64_t block) {
  return HoleCursor(reader, file, block).Next().begin <= block;
}

// The blocks that erasing the range leaves empty. These may include the file's partial last block.
BlockRange BlocksEmptied(const Inode& file, uint64_t begin, uint64_t end) {
  const uint64_t size = file.attributes().size_bytes;
  return BlocksWithin(begin, end < size ? end : std::max(end, RoundUp(size, kFileBlockBytes)));
}

// The bytes from `begin` up to `end` must lie in one block.
void ZeroPartOfBlock(Transaction& transaction, const Inode& file, uint64_t begin, uint64_t end) {
  end = std::min(end, file.attributes().size_bytes);
  const uint64_t block = begin / kFileBlockBytes;
  if (begin >= end || IsHole(transaction.zones().reader(), file, block)) return;
  transaction.batch().Patch(Index::kData, PrefixOf(file).Block(block), begin % kFileBlockBytes,
                            {kZeros.data(), end - begin});
}

void DeleteBlocks(Transaction& transaction, const Prefix& prefix, BlockRange blocks) {
  const Zones& zones = transaction.zones();
  const uint64_t most_deletes = zones.options().rangecast ? 1 : MaxBlocksPerBatch(zones.store());
  if (blocks.size() > most_deletes) {
    transaction.batch().Rangecast(Index::kData, prefix.Blocks(blocks.begin, blocks.end));
    return;
  }
  for (uint64_t block = blocks.begin; block < blocks.end; ++block) {
    transaction.batch().Delete(Index::kData, prefix.Block(block));
  }
}

// Zeroes the range, and deletes its whole blocks. The caller must call ChargeGrowth.
void Erase(Transaction& transaction, Inode& file, uint64_t begin, uint64_t end) {
  const uint64_t size = file.attributes().size_bytes;
  if (begin >= std::min(end, size)) return;
  if (end >= size) end = RoundUp(size, kFileBlockBytes);
  file.streak = {};

  const uint64_t head_end = std::min(end, RoundUp(begin, kFileBlockBytes));
  ZeroPartOfBlock(transaction, file, begin, head_end);
  ZeroPartOfBlock(transaction, file, std::max(head_end, RoundDown(end, kFileBlockBytes)), end);

  BlockRange whole = BlocksWithin(begin, end);
  whole.end = std::min(whole.end, file.record.data_end);
  if (whole.size() == 0) return;
  const uint64_t emptied = MarkAsHole(transaction, file, whole);
  if (emptied == 0) return;
  DeleteBlocks(transaction, PrefixOf(file), whole);
  transaction.batch().ExpectGarbage(std::min(size, emptied * kFileBlockBytes));
}

}  // namespace

uint64_t MaxBlocksPerBatch(const Store& store) {
  return (store.max_batch_bytes() - kBatchOverheadBytes) / (kFileBlockBytes + kBlockOverheadBytes);
}

Urgency WriteBytes(Transaction& transaction, Inode& file, uint64_t offset, std::string_view bytes) {
  Batch& batch = transaction.batch();
  const uint64_t usage_before = file.record.usage_bytes();
  const uint64_t old_size = file.attributes().size_bytes;
  const uint64_t end = offset + bytes.size();
  const Attributes before = file.attributes();
  const uint64_t overwritten = MarkAsData(transaction, file, BlocksTouching(offset, end));
  if (file.attributes().blocks != before.blocks)
    SetReserved(transaction, file, BlocksTouching(offset, end));
  batch.ExpectGarbage(std::min(
      {overwritten * kFileBlockBytes, uint64_t{bytes.size()}, SaturatingSub(old_size, offset)}));

  const Prefix prefix = PrefixOf(file);
  const bool late_binding = transaction.zones().options().late_binding;
  uint64_t rest = offset;  // Where the bytes begin that are written block by block.
  if (late_binding && IsRun(file, offset, bytes)) {
    rest += WriteRun(transaction, prefix, offset, bytes);
    file.streak = {};
  }
  std::string key = prefix.Block(0);
  for (uint64_t at = rest; at < end;) {
    const uint64_t within = at % kFileBlockBytes;
    const std::string_view piece = bytes.substr(at - offset, kFileBlockBytes - within);
    SetBlockOfKey(key, at / kFileBlockBytes);
    at += piece.size();
    if (within == 0 && (piece.size() == kFileBlockBytes || at >= old_size)) {
      batch.Insert(Index::kData, key, piece);
    } else {
      batch.Patch(Index::kData, key, within, piece);
    }
  }
  if (late_binding) ExtendStreak(transaction, file, prefix, rest, end);
  transaction.Edit(file).attributes.size_bytes = std::max(old_size, end);
  transaction.ChargeGrowth(file, usage_before);
  const bool allocated =
      before.reserved_blocks != 0 && file.attributes().sectors() == before.sectors();
  return allocated ? Urgency::kRearrange : Urgency::kGrow;
}

void PunchHole(Transaction& transaction, Inode& file, uint64_t begin, uint64_t end) {
  const uint64_t usage_before = file.record.usage_bytes();
  Erase(transaction, file, begin, end);
  SetReserved(transaction, file, BlocksWithin(begin, end));
  transaction.ChargeGrowth(file, usage_before);
}

void ZeroRange(Transaction& transaction, Inode& file, uint64_t begin, uint64_t end) {
  const BlockRange emptied = BlocksEmptied(file, begin, end);
  const auto keeps_data = [&](uint64_t block) {
    return (block < emptied.begin || block >= emptied.end) &&
           !IsHole(transaction.zones().reader(), file, block);
  };
  BlockRange holes = BlocksTouching(begin, end);
  holes = {.begin = holes.begin + (keeps_data(holes.begin) ? 1 : 0),
           .end = holes.end - (keeps_data(holes.end - 1) ? 1 : 0)};
  const uint64_t usage_before = file.record.usage_bytes();
  Erase(transaction, file, begin, end);
  SetReserved(transaction, file, holes, {&holes, 1});
  transaction.ChargeGrowth(file, usage_before);
}

uint64_t ReserveHoles(Transaction& transaction, Inode& file, uint64_t begin, uint64_t end) {
  BlockRange blocks = BlocksTouching(begin, end);
  std::vector<BlockRange> ranges;
  HoleCursor holes(transaction.zones().reader(), file, blocks.begin);
  for (BlockRange hole = holes.Next(); hole.begin < blocks.end; hole = holes.Next()) {
    ranges.push_back(hole.Within(blocks));
    if (ranges.size() == kReservedRangesPerBatch) blocks.end = ranges.back().end;
    if (hole.end >= blocks.end) break;
  }
  SetReserved(transaction, file, blocks, ranges);
  return std::min(end, blocks.end * kFileBlockBytes);
}

void ResizeFile(Transaction& transaction, Inode& file, uint64_t size_bytes) {
  const uint64_t usage_before = file.record.usage_bytes();
  Erase(transaction, file, size_bytes, kMaxFileBytes);
  if (size_bytes <= file.attributes().size_bytes) {
    SetReserved(transaction, file,
                {.begin = DivideUp(size_bytes, kFileBlockBytes), .end = BlockRange::kEndless});
  }
  transaction.Edit(file).attributes.size_bytes = size_bytes;
  transaction.ChargeGrowth(file, usage_before);
}

void EraseAllKeys(Transaction& transaction, const Inode& inode) {
  const Record& record = inode.record;
  Batch& batch = transaction.batch();
  const Prefix prefix = PrefixOf(inode);
  // A removed directory has no keys left, but a rangecast lets Pac-Man devour the buffered deletes.
  const bool sweep = record.reach != 0 && transaction.zones().options().rangecast;
  if (sweep || record.has_own_metadata()) {
    batch.Rangecast(Index::kMetadata, prefix.Everything());
  }
  if (sweep) batch.Rangecast(Index::kData, prefix.Everything());
  DeleteBlocks(transaction, prefix, {.begin = 0, .end = record.data_end});
  batch.ExpectGarbage(record.usage_bytes() - record.subtree_bytes);
}

std::optional<uint64_t> FindData(const StoreReader& reader, const Inode& file, uint64_t offset) {
  const uint64_t block = offset / kFileBlockBytes;
  const BlockRange hole = HoleCursor(reader, file, block).Next();
  if (hole.begin > block) return offset;
  if (hole.end == BlockRange::kEndless) return std::nullopt;
  return hole.end * kFileBlockBytes;
}

uint64_t FindHole(const StoreReader& reader, const Inode& file, uint64_t offset) {
  const BlockRange hole = HoleCursor(reader, file, offset / kFileBlockBytes).Next();
  return std::clamp(hole.begin * kFileBlockBytes, offset, file.attributes().size_bytes);
}

uint64_t BytesToReserve(const StoreReader& reader, const Inode& file, uint64_t begin,
                        uint64_t end) {
  const BlockRange blocks = BlocksTouching(begin, end);
  uint64_t count = 0;
  HoleCursor holes(reader, file, blocks.begin);
  for (BlockRange hole; hole.end < blocks.end;)
    count += (hole = holes.Next()).Within(blocks).size();
  return SaturatingSub(count, CountReserved(reader, file, blocks)) * kReservedBlockBytes;
}

PendingRead::PendingRead(const StoreReader& reader, const Inode& file, uint64_t offset,
                         std::span<char> out)
    : offset_(offset),
      out_(out.first(
          std::min<uint64_t>(out.size(), SaturatingSub(file.attributes().size_bytes, offset)))),
      data_end_(file.record.data_end) {
  const BlockRange blocks = BlocksTouching(offset, offset + out_.size());
  if (out_.empty() || blocks.begin >= data_end_) return;
  key_ = PrefixOf(file).Block(blocks.begin);
  std::string last_key = key_;
  SetBlockOfKey(last_key, std::min(blocks.end, data_end_) - 1);
  view_ = reader.View(Index::kData, key_, std::move(last_key));
}

void PendingRead::Finish() {
  for (size_t done = 0; done < out_.size();) {
    const uint64_t block = (offset_ + done) / kFileBlockBytes;
    const uint64_t within = (offset_ + done) % kFileBlockBytes;
    std::string_view value;
    if (view_ && block < data_end_) {
      SetBlockOfKey(key_, block);
      value = view_->Get(key_).value_or("");
    }
    const size_t end = std::min(out_.size(), done + (kFileBlockBytes - within));
    value = value.substr(std::min<size_t>(within, value.size()), end - done);
    // A call of memmove, unlike one of memcpy, is never expanded into GCC's slower inline copy.
    if (!value.empty()) std::memmove(&out_[done], value.data(), value.size());
    std::ranges::fill(out_.first(end).subspan(done + value.size()), '\0');
    done = end;
  }
}

}  // namespace epsfs
