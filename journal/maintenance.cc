#include "journal/maintenance.h"

#include "base/error.h"
#include "betree/walk.h"
#include "journal/engine.h"

namespace epsfs {

void Maintenance::Checkpoint() const {
  if (!engine_.writer.closed()) engine_.checkpointer.Checkpoint();
}

void Maintenance::DrainAllDeletes() const {
  const WriteTurn::Holder turn(engine_.write_turn);
  const Lock lock(engine_.write_mutex);
  if (!engine_.writer.closed()) engine_.background.DrainNow();
}

void Maintenance::DrainDeletes() const {
  if (engine_.background.has_much_garbage()) DrainAllDeletes();
}

uint64_t Maintenance::Trim(Findings& progress, uint64_t begin, uint64_t end) const {
  if (begin >= engine_.checkpointer.superblock().geometry.volume_bytes) {
    Fail(EINVAL, "the range starts past the end of the volume");
  }
  engine_.writer.RequireOpen();
  engine_.background.SuspectGarbage();
  DrainAllDeletes();
  return engine_.trimmer.Trim(Extent::Between(begin, end), &progress);
}

std::string Maintenance::Grow(uint64_t volume_bytes) const {
  return Grow(Geometry(engine_.geometry).GrownTo(volume_bytes));
}

std::string Maintenance::Grow(const Geometry& geometry) const {
  return engine_.growth.GrowTo(geometry);
}

void Maintenance::SetLabel(std::string_view label) const {
  RequireValidLabel(label);
  const Lock lock(engine_.write_mutex);
  engine_.writer.RequireOpen();
  engine_.checkpointer.Amend({.label = std::string(label)});
}

void Maintenance::UseFeature(const Feature& feature) const {
  const Lock lock(engine_.write_mutex);
  engine_.writer.RequireOpen();
  while (!engine_.checkpointer.IsInEverySlot(feature)) {
    engine_.checkpointer.Amend({.feature = &feature});
  }
}

std::vector<std::string> Maintenance::Upgrade() const {
  engine_.writer.RequireOpen();
  const Superblock superblock = engine_.checkpointer.superblock();
  std::vector<std::string> added;
  if (!superblock.features.Has(kPagedSpaceMap)) {
    added.emplace_back(kPagedSpaceMap.name);
    // The directory grows by an entry for each region, and the reserve for checkpoints with it.
    const uint64_t regions = DivideUp(superblock.geometry.volume_bytes,
                                      SpaceLayout::Paged(superblock.geometry).region_bytes);
    engine_.writer.RequireRoom(regions * kKiB);
  }
  UseFeature(kPagedSpaceMap);
  Checkpoint();  // The first checkpoint that finds the flag in every slot rewrites the map.
  return added;
}

StoreDescription Maintenance::Describe() const {
  const Superblock superblock = engine_.checkpointer.superblock();
  StoreDescription description{.label = superblock.label,
                               .uuid = superblock.uuid,
                               .format_version = kFormatVersion,
                               .codec = superblock.codec,
                               .features = superblock.features.List(),
                               .geometry = superblock.geometry};
  const std::shared_ptr<const Version> version = engine_.state.version();
  for (const Index index : kIndexes) {
    description.trees[index] = Survey(engine_.cache, *version->crowns[index]);
  }
  return description;
}

}  // namespace epsfs
