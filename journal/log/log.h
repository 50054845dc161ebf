// The log is a ring of frames, each one group. A frame starts on a block of its own, so that a torn
// write can harm no earlier one.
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

// Not thread-safe.
class Log {
 public:
  Log(Device& device, const Superblock& superblock);

  // What the checksums of this volume's frames are seeded with.
  static uint64_t SeedOf(const Superblock& superblock);
  // The most that a group of that size takes.
  static uint64_t FrameBytes(uint64_t group_bytes);

  // Returns where the next frame goes. It does not flush.
  LogPosition Write(LogPosition position, uint64_t durable_offset, std::string_view group);
  // None unless an intact frame of this epoch follows on from `position`.
  std::optional<Frame> Read(LogPosition position);
  // Whether the last Read wanted a block that the device cannot read.
  bool met_unreadable_block() const { return met_unreadable_block_; }
  // How far the log was durable, according to the intact frames from `offset` up to `end`.
  uint64_t DurableOffsetClaimedIn(uint64_t offset, uint64_t end);
  // Visits what can be made out of each group in that stretch, damaged or not. Its bytes may be
  // wrong, and serve only to tell what is lost.
  void Salvage(uint64_t offset, uint64_t end, const std::function<void(std::string_view)>& visit);

 private:
  struct Header;

  // None unless the block starts as a frame of this epoch at this offset does.
  std::optional<Header> ReadHeader(uint64_t offset);
  std::optional<Frame> ReadAt(uint64_t offset);
  // Valid until the next call. What the device cannot read comes as zeros.
  std::string_view Fetch(uint64_t offset, uint64_t bytes);
  template <typename Request>
  void ForEachPiece(uint64_t offset, std::span<char> bytes, const Request& request) const;

  Device& device_;
  const Extent area_;
  const uint64_t epoch_;
  const uint64_t seed_;
  const Codec codec_;
  std::string compressed_;
  IoBuffer fetched_;
  uint64_t fetched_offset_ = 0;
  std::set<uint64_t> unreadable_;  // Offsets of such blocks, within the window.
  bool met_unreadable_block_ = false;
};

}  // namespace epsfs
