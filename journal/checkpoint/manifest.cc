#include "journal/checkpoint/manifest.h"

#include "base/error.h"

namespace epsfs {
namespace {

Manifest DecodeStart(Decoder& in, const Geometry& geometry, SegmentReader& reader) {
  return {.crowns = {{Pointer::Decode(in), Pointer::Decode(in)}},
          .losses = Losses::Decode(in),
          .catalog_pointer = in.Varint(1) != 0 ? Pointer::Decode(in) : Pointer(),
          .space_map = SpaceMap(SpaceLayout::Flat(geometry), reader)};
}

}  // namespace

Manifest Manifest::Read(const Pointer& pointer, const Geometry& geometry, SegmentReader& reader) {
  const std::string raw = reader.Read(pointer);
  Decoder in(raw, "the manifest");
  Manifest manifest = DecodeStart(in, geometry, reader);
  manifest.space_map = SpaceMap(SpaceDirectory(geometry, in, reader), reader);
  in.RequireDone();
  if (manifest.catalog_pointer) {
    manifest.catalog =
        std::make_shared<Catalog>(Catalog::Decode(reader.Read(manifest.catalog_pointer)));
  }
  return manifest;
}

std::optional<Manifest> Manifest::ReadRoots(const Superblock& superblock, SegmentReader& reader) {
  try {
    // Nothing is healed, since the space of an older manifest may have been reused.
    const std::string raw = reader.Inspect(superblock.manifest).raw.value_or("");
    Decoder in(raw, "the manifest");
    return DecodeStart(in, superblock.geometry, reader);
  } catch (const Error&) {
    const std::vector<Pointer>& roots = superblock.roots;
    if (roots.size() < kIndexCount) return std::nullopt;
    return Manifest{.crowns = {{roots[0], roots[1]}},
                    .catalog_pointer = roots.size() > kIndexCount ? roots[kIndexCount] : Pointer(),
                    .space_map = SpaceMap(SpaceLayout::Flat(superblock.geometry), reader)};
  }
}

void Manifest::Write(SegmentWriter& writer, Superblock& superblock) {
  std::string raw;
  Encoder out(raw);
  for (const Pointer& crown : crowns) crown.Encode(out);
  losses.Encode(out);
  if (!catalog_pointer && catalog->last_id != 0)
    catalog_pointer = writer.Write(catalog->Encode(), Copies::kTwo);
  out.Byte(catalog_pointer ? 1 : 0);
  if (catalog_pointer) catalog_pointer.Encode(out);
  space_map.Save(writer, superblock.checkpoint, out);
  superblock.manifest = writer.Write(raw, Copies::kTwo);
  superblock.manifest.birth = superblock.checkpoint;
  superblock.roots.assign(crowns.begin(), crowns.end());
  if (catalog_pointer) superblock.roots.push_back(catalog_pointer);
  // Spare roots lack the losses, so a fallback on them would hide that a repair is unfinished.
  if (!losses.empty()) superblock.roots.clear();
}

}  // namespace epsfs
