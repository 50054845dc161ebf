// A Pointer says where a segment is, and how to verify and decompress it. Segments are packed with
// no gaps, and one may be scattered over several extents, so nothing needs contiguous space.
//
//   varint codec, varint raw size, varint birth, fixed64 checksum of the stored bytes
//   twice, for the primary and the mirror: varint count of extents, each varint offset, varint size
#pragma once

#include <algorithm>
#include <boost/container/small_vector.hpp>
#include <cstdint>

#include "base/codec.h"
#include "base/ranges.h"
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
  // Inner shrinks the extent to whole blocks, and Outer widens it to whole blocks.
  Extent Inner() const {
    return Between(RoundUp(offset, kBlockBytes), RoundDown(end(), kBlockBytes));
  }
  Extent Outer() const {
    return Between(RoundDown(offset, kBlockBytes), RoundUp(end(), kBlockBytes));
  }
  // The part that lies in `bounds`, which may be empty.
  Extent Within(Extent bounds) const {
    return Between(std::max(offset, bounds.offset), std::min(end(), bounds.end()));
  }

  friend auto operator<=>(const Extent&, const Extent&) = default;

  uint64_t offset = 0;
  uint64_t bytes = 0;
};

// Where the bytes of one copy of a segment lie, in order.
using Extents = boost::container::small_vector<Extent, 1>;

inline uint64_t TotalBytes(const Extents& extents) { return Sum(extents, &Extent::bytes); }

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
  // The offset of the primary's first byte. No two live segments have the same address.
  uint64_t address() const { return primary.front().offset; }
  bool starts_block() const { return address() % kBlockBytes == 0; }
  // An upper bound on what Encode appends.
  size_t encoded_bytes() const { return 24 + (12 * (primary.size() + mirror.size())); }

  void ForEachExtent(const auto& visit) const {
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
