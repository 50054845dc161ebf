#include "storage/pointer.h"

namespace epsfs {
namespace {

void EncodeExtents(const Extents& extents, Encoder& out) {
  out.Varint(extents.size());
  for (const Extent& extent : extents) {
    out.Varint(extent.offset);
    out.Varint(extent.bytes);
  }
}

Extents DecodeExtents(Decoder& in, uint64_t most_bytes) {
  Extents extents;
  for (size_t count = in.Count(); count > 0; --count) {
    const Extent extent{.offset = in.Varint(uint64_t{1} << 62U), .bytes = in.Varint(most_bytes)};
    in.Require(extent.bytes > 0, "an extent is empty");
    most_bytes -= extent.bytes;
    extents.push_back(extent);
  }
  return extents;
}

}  // namespace

void Pointer::Encode(Encoder& out) const {
  out.Varint(static_cast<uint8_t>(codec));
  out.Varint(raw_bytes);
  out.Varint(static_cast<uint64_t>(birth));
  out.Fixed(checksum);
  EncodeExtents(primary, out);
  EncodeExtents(mirror, out);
}

Pointer Pointer::Decode(Decoder& in) {
  Pointer pointer;
  pointer.codec = DecodeCodec(in);
  pointer.raw_bytes = static_cast<uint32_t>(in.Varint(kMaxSegmentBytes));
  pointer.birth = CheckpointNumber{in.Varint()};
  pointer.checksum = in.Fixed<uint64_t>();
  pointer.primary = DecodeExtents(in, pointer.raw_bytes);
  pointer.mirror = DecodeExtents(in, pointer.raw_bytes);
  in.Require(!pointer.primary.empty(), "a pointer points nowhere");
  in.Require(CanExpand(pointer.codec, TotalBytes(pointer.primary), pointer.raw_bytes),
             "a segment is too small for what it should hold");
  in.Require(pointer.mirror.empty() || TotalBytes(pointer.mirror) == TotalBytes(pointer.primary),
             "the copies of a segment differ in size");
  return pointer;
}

}  // namespace epsfs
