// GrowFuzzSeeds. The volumes are tiny, yet have deep trees and every kind of record.
#include "base/manual_executor.h"
#include "betree/node.h"
#include "fs/acl.h"
#include "fs/volume.h"
#include "journal/checkpoint/manifest.h"
#include "journal/log/log.h"
#include "tests/fuzz/sparse_image.h"
#include "tests/fuzz/targets.h"
#include "tests/support/problems.h"
#include "zones/keys.h"

namespace epsfs {
namespace {

struct Recipe {
  uint64_t node_bytes;
  uint64_t zone_bytes;
  Codec codec = Codec::kNone;
  bool checkpoint = false;  // Between making the files and changing them.
  bool close = false;
  bool paged = false;
};

constexpr std::array<Recipe, 7> kRecipes{{
    {.node_bytes = 64 * kKiB, .zone_bytes = kKiB},
    {.node_bytes = 64 * kKiB, .zone_bytes = kUnlimitedZoneBytes, .close = true},
    {.node_bytes = kKiB, .zone_bytes = 0, .checkpoint = true, .close = true},
    {.node_bytes = kKiB, .zone_bytes = kKiB, .checkpoint = true},
    {.node_bytes = 4 * kKiB, .zone_bytes = kKiB, .codec = Codec::kLz4, .checkpoint = true},
    {.node_bytes = 4 * kKiB, .zone_bytes = kKiB, .codec = Codec::kZstd, .close = true},
    {.node_bytes = kKiB, .zone_bytes = kKiB, .checkpoint = true, .paged = true},
}};

// user::rwx user:7:r-- group::r-x mask::r-x other::---
std::string SampleAcl() {
  std::string acl;
  Encoder out(acl);
  out.Fixed<uint32_t>(2);
  for (const auto& [tag, permissions] :
       {std::pair{0x01, 7}, {0x02, 4}, {0x04, 5}, {0x10, 5}, {0x20, 0}}) {
    out.Fixed(static_cast<uint16_t>(tag));
    out.Fixed(static_cast<uint16_t>(permissions));
    out.Fixed<uint32_t>(7);
  }
  return acl;
}

void Populate(Volume& volume, const Recipe& recipe) {
  const auto make_file = [&](InodeNumber directory, std::string_view name) {
    const InodeNumber file = volume.Create({}, directory, name, 0644).number;
    volume.Write({}, file, 0, name);
    return file;
  };
  const InodeNumber outer = volume.MakeDirectory({}, kRootInode, "a", 0755).number;
  const InodeNumber inner = volume.MakeDirectory({}, outer, "b", 0755).number;
  volume.SetXattr({}, inner, kDefaultAclName, SampleAcl());
  const InodeNumber small = make_file(inner, "small");
  const InodeNumber sparse = make_file(outer, "sparse");
  volume.Write({}, sparse, 5 * kFileBlockBytes, "island");
  volume.SetXattr({}, sparse, "user.k", "v");
  volume.Link(make_file(outer, "linked"), kRootInode, "link");
  volume.MakeSymlink({}, kRootInode, "symlink", "a/b");
  volume.Create({}, kRootInode, "device", S_IFCHR | 0600, 0x103);
  volume.Forget(make_file(outer, "doomed"));
  const InodeNumber large = make_file(kRootInode, "large");
  if (recipe.checkpoint) volume.snapshots().Create("snapshot");

  volume.Write({}, small, 2, "patch");
  volume.Rename({}, outer, "b", kRootInode, "moved");
  volume.Unlink(outer, "doomed");
  volume.Write({}, volume.CreateTemporary({}, outer, 0600).number, 0, "orphan");
  // A volume would bind only a run that is too long for a seed.
  volume.Write({}, large, 0, std::string(2 * kFileBlockBytes, '\0'));
  Batch batch;
  batch.BindLate(Index::kData, Prefix(ZoneRootedAt(large)).Blocks(0, 2), 2, kFileBlockBytes);
  volume.store().Apply(batch, Urgency::kGrow);
}

void MakeVolume(Device& device, const Environment& environment, const Recipe& recipe) {
  const Geometry geometry{.volume_bytes = device.size_bytes(),
                          .log_bytes = 256 * kKiB,
                          .node_bytes = recipe.node_bytes,
                          .segment_bytes = recipe.node_bytes / 4,
                          .fanout = 4};
  const SpaceLayout layout =
      recipe.paged ? SpaceLayout{.region_bytes = 32 * kKiB, .regions_per_directory_page = 2}
                   : SpaceLayout::Flat(geometry);
  Volume::Format(device, environment,
                 {.store = {.uuid = {1},
                            .label = "seed",
                            .codec = recipe.codec,
                            .geometry = geometry,
                            .space_layout = layout},
                  .zone_bytes = recipe.zone_bytes});
  Volume volume(device, environment, {.cache_bytes = kMiB});
  Populate(volume, recipe);
  recipe.close ? volume.Close() : volume.Sync();
}

template <typename Part>
void AddSeed(std::set<std::string>& seeds, Part part, std::string_view raw) {
  seeds.insert(static_cast<char>(part) + std::string(raw));
}

void HarvestNode(SegmentReader& reader, const Pointer& pointer, std::set<std::string>& seeds) {
  const auto harvest_run = [&](const Run& run) {
    for (const SegmentRef& ref : run.segments) {
      AddSeed(seeds, TreePart::kSegment, reader.Read(ref.pointer));
    }
  };
  const std::string raw = reader.Read(pointer);
  AddSeed(seeds, TreePart::kNode, raw);
  const std::shared_ptr<const Node> node = Node::Decode(raw);
  harvest_run(node->leaf);
  for (const Child& child : node->children) {
    std::ranges::for_each(child.buffer, harvest_run);
    HarvestNode(reader, child.pointer, seeds);
  }
}

void HarvestStore(SparseImage& image, const Environment& environment, FuzzSeeds& seeds) {
  FailStopDevice device(image, environment, true);
  const Superblock superblock = ReadSuperblock(device);
  SegmentReader reader(device, environment, superblock.geometry);
  Manifest manifest = Manifest::Read(superblock.manifest, superblock.geometry, reader);
  manifest.space_map.Verify();
  if (!superblock.clean) {
    Log log(device, superblock);
    for (auto frame = log.Read(superblock.log_start); frame; frame = log.Read(frame->next)) {
      AddSeed(seeds["tree"], TreePart::kLogGroup, frame->group);
    }
  }
  seeds["layout"].insert(image.EncodeWhatWasRead());
  for (const Pointer& crown : manifest.crowns) HarvestNode(reader, crown, seeds["tree"]);
}

void HarvestRecords(const Store& store, std::set<std::string>& seeds) {
  for (Cursor cursor = store.reader().Scan(Index::kData, KeyRange::All()); cursor.Next();) {
    AddSeed(seeds, SchemaPart::kDataKey, cursor.key());
  }
  for (Cursor cursor = store.reader().Scan(Index::kMetadata, KeyRange::All()); cursor.Next();) {
    AddSeed(seeds, SchemaPart::kMetadataKey, cursor.key());
    const ParsedKey key = ParseKey(Index::kMetadata, cursor.key());
    if (key.kind == KeyKind::kEntry) {
      AddSeed(seeds, SchemaPart::kEntry, cursor.value());
    } else if (key.kind == KeyKind::kHome || key.kind == KeyKind::kOrphan) {
      AddSeed(seeds, SchemaPart::kHome, cursor.value());
    } else if (key.kind == KeyKind::kCensus) {
      AddSeed(seeds, SchemaPart::kCensus, cursor.value());
    } else if (key.name == kAccessAclName || key.name == kDefaultAclName) {
      AddSeed(seeds, SchemaPart::kAcl, cursor.value());
    }
  }
}

}  // namespace

FuzzSeeds GrowFuzzSeeds() {
  FuzzSeeds seeds;
  for (const Recipe& recipe : kRecipes) {
    ManualExecutor executor;
    SparseImage image;
    MakeVolume(image, executor.environment(), recipe);
    image.EncodeWhatWasRead();
    HarvestStore(image, executor.environment(), seeds);

    // A check reads all that is in use.
    Volume volume(image, executor.environment(), {.read_only = true});
    Problems problems;
    volume.integrity().Check(problems);
    seeds["image"].insert(image.EncodeWhatWasRead());
    HarvestRecords(volume.store(), seeds["schema"]);
    if (!recipe.checkpoint) continue;
    std::string stream;
    volume.snapshots().Send("snapshot", "", [&](std::string_view bytes) { stream += bytes; });
    seeds["stream"].insert(stream);
  }
  return seeds;
}

}  // namespace epsfs
