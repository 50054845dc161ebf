// The log is a ring of frames, each of which holds one group. Offsets count as if the ring never
// wrapped. A frame starts on a new block, so that a torn write cannot harm an earlier frame.
//
//   0  fixed64 checksum of the rest of the frame, seeded with the checksum of the volume's UUID
//   8  fixed64 epoch      16 fixed64 its own offset      24 fixed64 checksum of the frame before
//   32 fixed64 the offset up to which the log, and all that it binds, was known to be durable
//   40 fixed32 stored size      44 fixed32 raw size      48 byte codec      49 the group
#pragma once

#include <functional>
#include <optional>
#include <set>
#include <string>

#include "storage/superblock.h"

namespace epsfs {

struct Frame {
  LogPosition position;
  LogPosition next;
  uint64_t durable_offset = 0;
  std::string group;
};

// Reads and writes frames. The Committer decides when to write them. Not thread-safe.
class Log {
 public:
  Log(Device& device, const Superblock& superblock);

  // What the checksums of this volume's frames are seeded with.
  static uint64_t SeedOf(const Superblock& superblock);
  // The most space that the frame for a group of `group_bytes` takes.
  static uint64_t FrameBytes(uint64_t group_bytes);

  // Changes the size of the ring, which must hold no frame that is still needed.
  void Resize(uint64_t bytes) { area_.bytes = bytes; }
  uint64_t size_bytes() const { return area_.bytes; }

  // Writes a frame at `position`, and returns where the next goes. Does not flush the device.
  LogPosition Write(LogPosition position, uint64_t durable_offset, std::string_view group);
  // None unless an intact frame of this epoch follows on from `position`.
  std::optional<Frame> Read(LogPosition position);
  // Whether the last Read wanted a block that the device cannot read.
  bool met_unreadable_block() const { return met_unreadable_block_; }
  // The highest durable offset that any intact frame from `offset` up to `end` records.
  uint64_t DurableOffsetClaimedIn(uint64_t offset, uint64_t end);
  // Calls `visit` with each group from `offset` up to `end`, even if its frame is damaged. The
  // bytes may be wrong, so they serve only to tell the user what is lost.
  void Salvage(uint64_t offset, uint64_t end, const std::function<void(std::string_view)>& visit);

 private:
  struct Header;

  // None unless the block at `offset` has a plausible header, with this epoch and this offset.
  std::optional<Header> ReadHeader(uint64_t offset);
  std::optional<Frame> ReadAt(uint64_t offset);
  // Reads ahead. The result is valid until the next call, and has zeros for unreadable blocks.
  std::string_view Fetch(uint64_t offset, uint64_t bytes);
  template <typename Request>
  void ForEachPiece(uint64_t offset, std::span<char> bytes, const Request& request) const;

  Device& device_;
  Extent area_;
  const uint64_t epoch_;
  const uint64_t seed_;
  const Codec codec_;
  std::string compressed_;
  IoBuffer fetched_;
  uint64_t fetched_offset_ = 0;
  std::set<uint64_t> unreadable_;  // Offsets of the unreadable blocks in `fetched_`.
  bool met_unreadable_block_ = false;
};

}  // namespace epsfs
