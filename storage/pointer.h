// A Pointer says where a segment is and what it must hold. Segments are packed byte to byte, and
// may be scattered over several extents, so that nothing needs contiguous space.
//
//   varint codec, varint raw size, varint birth, fixed64 checksum of the stored bytes
//   twice, for the primary and the mirror: varint count of extents, each varint offset, varint size
#pragma once

#include <absl/container/inlined_vector.h>

#include <cstdint>

#include "base/codec.h"
#include "base/units.h"
#include "storage/compression.h"
#include "storage/devices/device.h"

namespace epsfs {

inline constexpr uint64_t kMaxSegmentBytes = 256 * kMiB;

struct Extent {
  static Extent Between(uint64_t begin, uint64_t end) {
    return {.offset = begin, .bytes = SaturatingSub(end, begin)};
  }

  uint64_t end() const { return offset + bytes; }
  // The whole blocks that it holds, and those that hold it.
  Extent Inner() const {
    return Between(RoundUp(offset, kBlockBytes), RoundDown(end(), kBlockBytes));
  }
  Extent Outer() const {
    return Between(RoundDown(offset, kBlockBytes), RoundUp(end(), kBlockBytes));
  }

  friend auto operator<=>(const Extent&, const Extent&) = default;

  uint64_t offset = 0;
  uint64_t bytes = 0;
};

// Where the bytes of one copy lie, in order.
using Extents = absl::InlinedVector<Extent, 1>;

uint64_t TotalBytes(const Extents& extents);

// Checkpoints are numbered from 1.
enum class CheckpointNumber : uint64_t {};

constexpr CheckpointNumber Next(CheckpointNumber number) {
  return CheckpointNumber{static_cast<uint64_t>(number) + 1};
}

enum class Copies : uint8_t { kOne = 1, kTwo = 2 };

constexpr uint64_t Times(Copies copies, uint64_t bytes) {
  return static_cast<uint64_t>(copies) * bytes;
}

struct Pointer {
  static Pointer Decode(Decoder& in);
  void Encode(Encoder& out) const;

  explicit operator bool() const { return !primary.empty(); }
  // Of the first byte. It tells one live segment from every other.
  uint64_t address() const { return primary.front().offset; }
  bool starts_block() const { return address() % kBlockBytes == 0; }
  // No less than what Encode appends.
  size_t encoded_bytes() const { return 24 + (12 * (primary.size() + mirror.size())); }

  template <typename Visit>
  void ForEachExtent(const Visit& visit) const {
    for (const Extent& extent : primary) visit(extent);
    for (const Extent& extent : mirror) visit(extent);
  }

  Extents primary;
  Extents mirror;  // Empty if there is one copy.
  uint64_t checksum = 0;
  CheckpointNumber birth{};  // The first checkpoint that holds the segment.
  uint32_t raw_bytes = 0;
  Codec codec = Codec::kNone;
};

}  // namespace epsfs
