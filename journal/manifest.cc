#include "journal/manifest.h"
#include "base/error.h"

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

std::optional<Manifest> Manifest::ReadWithoutSpaceMap(const Superblock& superblock,
                                                      SegmentReader& reader) {
  try {
    const std::string raw = reader.Read(superblock.manifest);
    Decoder in(raw, "the manifest");
    return DecodeStart(in, superblock.geometry);
  } catch (const Error&) {
    if (superblock.crowns.size() != kIndexCount) return std::nullopt;
    return Manifest{.crowns = {{superblock.crowns[0], superblock.crowns[1]}},
                    .space_map = SpaceMap(superblock.geometry)};
  }
}

std::vector<Pointer> Manifest::Write(SegmentWriter& writer, Superblock& superblock) {
  std::string raw;
  Encoder out(raw);
  for (const Pointer& crown : crowns) crown.Encode(out);
  losses.Encode(out);
  std::vector<Pointer> replaced = space_map.Save(writer, superblock.checkpoint, out);
  superblock.manifest = writer.Write(raw, Copies::kTwo);
  superblock.manifest.birth = superblock.checkpoint;
  superblock.crowns.clear();
  // Without the losses, the crowns would hide that a repair is unfinished.
  if (losses.empty()) superblock.crowns.assign(crowns.begin(), crowns.end());
  return replaced;
}

}  // namespace epsfs
