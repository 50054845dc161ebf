#include "journal/manifest.h"

namespace epsfs {

Manifest Manifest::Read(const Pointer& pointer, const Geometry& geometry, SegmentReader& reader) {
  const std::string raw = reader.Read(pointer);
  Decoder in(raw, "the manifest");
  Manifest manifest{.crowns = {{Pointer::Decode(in), Pointer::Decode(in)}},
                    .space_map = SpaceMap(geometry, in, reader)};
  in.RequireDone();
  return manifest;
}

Pointer Manifest::Write(SegmentWriter& writer, CheckpointNumber number,
                        std::vector<Pointer>& replaced) {
  std::string raw;
  Encoder out(raw);
  for (const Pointer& crown : crowns) crown.Encode(out);
  std::ranges::move(space_map.Save(writer, number, out), std::back_inserter(replaced));
  Pointer pointer = writer.Write(raw, Copies::kTwo);
  pointer.birth = number;
  return pointer;
}

}  // namespace epsfs
