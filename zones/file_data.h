// The bytes of regular files. A block's value may be shorter than the block, and the rest reads as
// zeros; whatever it holds past the end of the file is zeros too. No change reads a block.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "zones/transaction.h"

namespace epsfs {

// Consecutive writes that cover this many whole blocks are bound late (the paper's section 3).
inline constexpr uint64_t kLateBindingBlocks = kMiB / kFileBlockBytes;

// How many blocks one transaction can touch, at any depth.
uint64_t MaxBlocksPerBatch(const Store& store);

// Grows the file if it has to. `bytes` must not be empty. Returns the urgency that suits it: a
// write that stays within what was allocated takes no new space.
Urgency WriteBytes(Transaction& transaction, Inode& file, uint64_t offset, std::string_view bytes);
// Makes the bytes from `begin` up to `end` zeros, and the whole blocks among them a hole.
void PunchHole(Transaction& transaction, Inode& file, uint64_t begin, uint64_t end);
// The same, and reserves each of their blocks that is then a hole.
void ZeroRange(Transaction& transaction, Inode& file, uint64_t begin, uint64_t end);
// Reserves the holes among those bytes, as many as a batch takes. Returns how far it came.
uint64_t ReserveHoles(Transaction& transaction, Inode& file, uint64_t begin, uint64_t end);
// Unless the file grows, it loses the blocks that are reserved past its end, as on ext4.
void ResizeFile(Transaction& transaction, Inode& file, uint64_t size_bytes);
// Deletes every key under the prefix of an inode that is about to be destroyed.
void EraseAllKeys(Transaction& transaction, const Inode& inode);

// The first such offset from `offset` on, which must be in the file. Its end counts as a hole.
std::optional<uint64_t> FindData(const StoreReader& reader, const Inode& file, uint64_t offset);
uint64_t FindHole(const StoreReader& reader, const Inode& file, uint64_t offset);
// The space that it would take to reserve the holes from `begin` up to `end`.
uint64_t BytesToReserve(const StoreReader& reader, const Inode& file, uint64_t begin, uint64_t end);

// A read of the file as it was on construction, which does no I/O. Finishing it needs no inode, and
// so no lock.
class PendingRead {
 public:
  enum class Method : uint8_t {
    kCheapest,  // A single block is a point query, which sees no snapshot and so may fail.
    kScan,
  };

  // Reads as much of `out` as the file has.
  PendingRead(const Zones& zones, const Inode& file, uint64_t offset, std::span<char> out,
              Method method);

  size_t size() const { return out_.size(); }
  // False if a transaction got in between, and the read has to be made again with a snapshot.
  bool Finish();

 private:
  void Take(std::string_view key, std::string_view value);

  const Zones& zones_;
  uint64_t commits_;
  uint64_t offset_;
  std::span<char> out_;
  size_t filled_ = 0;
  std::string only_key_;
  std::optional<Cursor> cursor_;
};

}  // namespace epsfs
