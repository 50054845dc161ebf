// A Device in memory that a test damages after the fact, in the ways that disks do.
#pragma once

#include <map>
#include <set>
#include <string>
#include <vector>

#include "storage/devices/device.h"
#include "storage/pointer.h"

namespace epsfs {

// Offsets are those of blocks. Not thread-safe.
class FailingDisk final : public Device {
 public:
  explicit FailingDisk(uint64_t size_bytes) : size_bytes_(size_bytes) {}

  std::string name() const override { return "failing disk"; }
  uint64_t size_bytes() const override { return size_bytes_; }
  void Read(uint64_t offset, std::span<char> out) override;
  void Write(uint64_t offset, std::span<const char> bytes) override;
  void Flush() override;
  void Grow(uint64_t /*size_bytes*/) override {}  // A volume can grow up to the disk's size.

  void FlipBit(uint64_t offset, uint64_t bit);
  void Zero(Extent extent);
  // Makes the block unreadable until it is written again.
  void MakeUnreadable(uint64_t offset) { unreadable_.insert(offset); }
  // Takes back what is left of the last write to this block. Returns the blocks as they were.
  std::map<uint64_t, std::string> LoseWrite(uint64_t offset);
  // Also undoes the write, and puts its bytes where the block would land on `elsewhere`.
  void MisdirectWrite(uint64_t offset, uint64_t elsewhere);

  // The blocks that hold these bytes, and that are not all zeros.
  std::vector<uint64_t> Find(std::string_view bytes) const;
  // The blocks that have been read since the last call, and are not all zeros.
  std::vector<uint64_t> TakeBlocksRead();
  std::string_view Block(uint64_t offset) const;
  // Unreadable blocks are left out.
  void CopyTo(Device& device) const;

  bool fail_writes = false;
  bool fail_flushes = false;
  uint64_t reads = 0;
  uint64_t writes = 0;

 private:
  struct Stored {
    std::string bytes;  // Empty for zeros, as is the next.
    std::string before;
    uint64_t write = 0;
  };

  const uint64_t size_bytes_;
  std::map<uint64_t, Stored> blocks_;
  std::set<uint64_t> unreadable_;
  std::set<uint64_t> read_;
};

}  // namespace epsfs
