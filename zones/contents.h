// The bytes of regular files. A block's value may be shorter than the block, and the rest reads as
// zeros; whatever it holds past the end of the file is zeros too. No change reads a block.
#pragma once

#include <optional>
#include <span>
#include <string_view>

#include "zones/transaction.h"

namespace epsfs {

// How many blocks one transaction can touch, at any depth.
uint64_t MaxBlocksPerBatch(const Store& store);

// Grows the file if it has to. `bytes` must not be empty.
void WriteBytes(Transaction& transaction, Inode& file, uint64_t offset, std::string_view bytes);
// Makes the bytes from `begin` up to `end` zeros, and the whole blocks among them a hole.
void PunchHole(Transaction& transaction, Inode& file, uint64_t begin, uint64_t end);
void ResizeFile(Transaction& transaction, Inode& file, uint64_t size_bytes);
// Deletes every key under the prefix of an inode that is about to be destroyed.
void EraseContents(Transaction& transaction, const Inode& inode);

// The first such offset from `offset` on, which must be in the file. Its end counts as a hole.
std::optional<uint64_t> FindData(const Store& store, const Inode& file, uint64_t offset);
uint64_t FindHole(const Store& store, const Inode& file, uint64_t offset);
// How many of the bytes from `begin` up to `end` lie in blocks that are no holes.
uint64_t CountDataBytes(const Store& store, const Inode& file, uint64_t begin, uint64_t end);

// A read of the file as it was on construction, which does no I/O. Finishing it needs no inode, and
// so no lock.
class PendingRead {
 public:
  // Reads as much of `out` as the file has.
  PendingRead(const Store& store, const Inode& file, uint64_t offset, std::span<char> out);

  size_t size() const { return out_.size(); }
  void Finish();

 private:
  uint64_t offset_;
  std::span<char> out_;
  std::optional<Cursor> cursor_;
};

}  // namespace epsfs
