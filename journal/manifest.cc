#include "journal/manifest.h"

namespace epsfs {
namespace {

Manifest DecodeStart(Decoder& in, const Geometry& geometry) {
  return {.crowns = {{Pointer::Decode(in), Pointer::Decode(in)}},
          .losses = Losses::Decode(in),
          .space_map = SpaceMap(geometry)};
}

}  // namespace

Manifest Manifest::Read(const Pointer& pointer, const Geometry& geometry, SegmentReader& reader) {
  const std::string raw = reader.Read(pointer);
  Decoder in(raw, "the manifest");
  Manifest manifest = DecodeStart(in, geometry);
  manifest.space_map = SpaceMap(geometry, in, reader);
  in.RequireDone();
  return manifest;
}

Manifest Manifest::ReadWithoutSpaceMap(const Pointer& pointer, const Geometry& geometry,
                                       SegmentReader& reader) {
  const std::string raw = reader.Read(pointer);
  Decoder in(raw, "the manifest");
  return DecodeStart(in, geometry);
}

Pointer Manifest::Write(SegmentWriter& writer, CheckpointNumber number,
                        std::vector<Pointer>& replaced) {
  std::string raw;
  Encoder out(raw);
  for (const Pointer& crown : crowns) crown.Encode(out);
  losses.Encode(out);
  std::ranges::move(space_map.Save(writer, number, out), std::back_inserter(replaced));
  Pointer pointer = writer.Write(raw, Copies::kTwo);
  pointer.birth = number;
  return pointer;
}

}  // namespace epsfs
