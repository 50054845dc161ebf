// Reads and changes the bytes of regular files. Each block of 4 KiB is one key in the data index. A
// value may be shorter than a block, and the rest reads as zeros. Any bytes that a value has past
// the end of the file are zeros. No change reads a block: part of a block is written by a patch.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "zones/transaction.h"

namespace epsfs {

// Consecutive writes that cover this many whole blocks are bound late (the paper's section 3).
inline constexpr uint64_t kLateBindingBlocks = kMiB / kFileBlockBytes;

// How many blocks one transaction can write, however long the file's prefix is.
uint64_t MaxBlocksPerBatch(const Store& store);

// Writes `bytes`, which must not be empty, and grows the file if need be. Returns the urgency to
// commit with, which is higher for a write that stays within what fallocate has set aside.
Urgency WriteBytes(Transaction& transaction, Inode& file, uint64_t offset, std::string_view bytes);
// Zeroes the bytes from `begin` up to `end`, and makes the whole blocks among them a hole.
void PunchHole(Transaction& transaction, Inode& file, uint64_t begin, uint64_t end);
// Like PunchHole, but then reserves each block of the range that is a hole.
void ZeroRange(Transaction& transaction, Inode& file, uint64_t begin, uint64_t end);
// Reserves as many of the range's holes as fit in one batch, and returns the offset reached.
uint64_t ReserveHoles(Transaction& transaction, Inode& file, uint64_t begin, uint64_t end);
// Sets the size. Unless the file grows, blocks reserved past its end are released, as on ext4.
void ResizeFile(Transaction& transaction, Inode& file, uint64_t size_bytes);
// Deletes every key under the prefix of an inode that is about to be destroyed.
void EraseAllKeys(Transaction& transaction, const Inode& inode);

// SEEK_DATA and SEEK_HOLE. `offset` must be in the file, and the file's end counts as a hole.
std::optional<uint64_t> FindData(const StoreReader& reader, const Inode& file, uint64_t offset);
uint64_t FindHole(const StoreReader& reader, const Inode& file, uint64_t offset);
// The space that it would take to reserve the holes from `begin` up to `end`.
uint64_t BytesToReserve(const StoreReader& reader, const Inode& file, uint64_t begin, uint64_t end);

// A read in two steps, so that its I/O needs no lock. The constructor runs under the volume's lock,
// does no I/O, and fixes which state of the file is read. Finish then fetches the blocks.
class PendingRead {
 public:
  // Reads as much of `out` as the file has.
  PendingRead(const StoreReader& reader, const Inode& file, uint64_t offset, std::span<char> out);

  size_t size() const { return out_.size(); }
  // Fills `out`.
  void Finish();

 private:
  uint64_t offset_;
  std::span<char> out_;
  uint64_t data_end_;  // The file's blocks from this one on are holes.
  std::string key_;
  std::optional<RangeView> view_;
};

}  // namespace epsfs
