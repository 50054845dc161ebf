#include "journal/checkpoint/checkpointer.h"

#include "base/error.h"

namespace epsfs {

// A checkpoint in the making.
struct Checkpointer::Pending {
  const Committer::Cut cut;
  const std::shared_ptr<const Version> old_version;
  const std::shared_ptr<Version> version;
  Superblock superblock;
  Revision revision;
  TreeStats trees;
  Pointer replaced_catalog;
  bool needs_manifest = false;  // Even if no tree has changed.
};

Checkpointer::Checkpointer(const Parts& parts, const Superblock& superblock)
    : parts_(parts),
      superblock_(superblock),
      manifest_{.space_map = SpaceMap(SpaceLayout::Flat(superblock.geometry), parts.reader)} {}

void Checkpointer::StartFrom(Manifest manifest) {
  const Lock lock(mutex_);
  manifest_ = std::move(manifest);
  Publish(superblock_, {});
}

bool Checkpointer::IsWanted(If condition, Drain drain) const {
  switch (condition) {
    case If::kAlways:
      return true;
    case If::kNotEmpty:
      return !parts_.state.empty();
    case If::kUnsynced:
      return !parts_.committer.synced();
    case If::kFull:
      return parts_.state.fullness() >= 1;
    case If::kOverfull:
      return parts_.state.fullness() >= 2;
    case If::kDrainHasWork:
      return parts_.state.version()->HasWorkFor(drain);
  }
  return true;
}

template <typename Steps>
bool Checkpointer::Take(If condition, Drain drain, const Steps& steps) {
  const Lock lock(mutex_);
  parts_.device.RequireWritable(EROFS);
  if (!IsWanted(condition, drain)) return false;
  // No batch has paid for a checkpoint that only drains, so it must not dig into the reserve.
  parts_.retirement.Release();
  if (drain.deletes && parts_.state.empty() &&
      parts_.medium.allocator.available_bytes() < reserve_bytes()) {
    return false;
  }
  const TreeStats before = stats().trees;
  try {
    const Committer::Cut cut = parts_.committer.Freeze();
    cut.generation->reservation().Grow(overhead_bytes_);
    Pending pending{.cut = cut,
                    .old_version = parts_.state.version(),
                    .version = std::make_shared<Version>(*pending.old_version),
                    .superblock = superblock_,
                    .revision = {parts_.medium, cut.generation->reservation(), parts_.cache,
                                 manifest_.space_map, Next(superblock_.checkpoint), overhead_bytes_,
                                 manifest_.catalog->newest_checkpoint()},
                    .trees = before};
    pending.superblock.checkpoint = Next(superblock_.checkpoint);
    pending.superblock.log_start = cut.end;
    pending.superblock.clean = false;
    for (const Index index : kIndexes) FlushIntoTree(pending, index, drain);
    pending.version->crown_pointers = manifest_.crowns;
    steps(pending);
    Finish(pending);
  } catch (const std::exception& error) {
    parts_.committer.SyncAndStop(error);
    throw;
  }
  parts_.retirement.Release();
  return stats().trees.buffer_flushes != before.buffer_flushes;
}

bool Checkpointer::Checkpoint(If condition, Drain drain) {
  return Take(condition, drain, [](Pending&) {});
}

void Checkpointer::Amend(const Amendment& amendment) {
  Take(If::kAlways, {}, [&](Pending& pending) REQUIRES(mutex_) {
    Superblock& next = pending.superblock;
    next.clean = amendment.clean;
    next.label = amendment.label.value_or(next.label);
    next.geometry = amendment.geometry.value_or(next.geometry);
    if (amendment.feature != nullptr) next.features.Set(*amendment.feature);
    if (amendment.losses != nullptr) manifest_.losses = *amendment.losses;
    // A volume at rest thus has two manifests, and a repair can fall back on the older.
    pending.needs_manifest = amendment.losses != nullptr || amendment.clean;
  });
}

void Checkpointer::Edit(const std::function<void(CatalogEdit&)>& edit) {
  std::exception_ptr refusal;
  Take(If::kAlways, {}, [&](Pending& pending) REQUIRES(mutex_) {
    pending.needs_manifest = true;
    pending.revision.writer().Finish();  // The edit may read the new nodes.
    CatalogEdit edited{.number = pending.superblock.checkpoint,
                       .crowns = manifest_.crowns,
                       .catalog = *manifest_.catalog};
    std::shared_ptr<const Version> version;
    try {
      edit(edited);
      manifest_.space_map.RequireUsed(edited.freed);
      version = Version::Read(edited.crowns, parts_.reader);
    } catch (const std::exception&) {
      refusal = std::current_exception();
      for (const Pointer& pointer : edited.written) {
        pointer.ForEachExtent([&](Extent extent) { parts_.medium.allocator.Free(extent); });
      }
      return;
    }
    *pending.version = *version;
    ApplyEdit(pending, std::move(edited));
  });
  if (refusal) std::rethrow_exception(refusal);
}

void Checkpointer::FlushIntoTree(Pending& pending, Index index, Drain drain) {
  const RootBuffer& buffer = pending.cut.generation->buffer(index);
  std::shared_ptr<const Node>& crown = pending.version->crowns[index];
  if (buffer.empty() && !Flusher::HasWork(*crown, drain)) return;

  Revision& revision = pending.revision;
  for (Pointer& pointer : buffer.DeadBindings()) {
    revision.Adopt(pointer);
    revision.Drop(Cache::Kind::kSegment, pointer);
  }
  Buffer runs = buffer.ToRuns();
  for (Run& run : runs) {
    for (SegmentRef& segment : run.segments) {
      if (!segment.resident) revision.Adopt(segment.pointer);
    }
  }
  const auto draft = std::make_shared<Node>(*crown);
  revision.Drop(Cache::Kind::kNode, manifest_.crowns[index]);
  Flusher(revision, parts_.environment, superblock_.geometry, CopiesOf(index), drain, pending.trees)
      .Flush(*draft, std::move(runs));
  manifest_.crowns[index] = revision.WriteNodes(*draft, CopiesOf(index));
  crown = draft;
}

void Checkpointer::ApplyEdit(Pending& pending, CatalogEdit edit) {
  for (const auto& [view, version] : edit.changed_views) {
    parts_.retirement.Add({}, view->version());
    view->Publish(version);
  }
  SpaceMap& space_map = manifest_.space_map;
  for (const Pointer& pointer : edit.written) space_map.Add(pointer);
  if (edit.moves_space_map) space_map.Rewrite(space_map.layout());
  for (const Extent& extent : edit.freed.PartsIn(kEverywhere)) space_map.Remove(extent);
  pending.replaced_catalog = std::exchange(manifest_.catalog_pointer, {});
  manifest_.catalog = std::make_shared<Catalog>(std::move(edit.catalog));
  manifest_.crowns = edit.crowns;
}

void Checkpointer::FitSpaceMap(const Geometry& geometry) {
  SpaceMap& space_map = manifest_.space_map;
  if (space_map.layout().paged()) return;
  const SpaceLayout usual = SpaceLayout::Flat(geometry);
  if (IsInEverySlot(kPagedSpaceMap)) {
    space_map.Rewrite(SpaceLayout::Paged(geometry));
  } else if (usual.region_bytes >= 2 * space_map.layout().region_bytes) {
    space_map.Rewrite(usual);
  }
}

ExtentSet Checkpointer::WriteManifest(Pending& pending) {
  manifest_.Write(pending.revision.writer(), pending.superblock);
  pending.revision.writer().Finish();
  ExtentSet freed = manifest_.space_map.HandOver(parts_.medium.allocator);
  freed.AddIfNew(superblock_.manifest);
  if (pending.replaced_catalog) freed.AddIfNew(pending.replaced_catalog);
  return freed;
}

void Checkpointer::Finish(Pending& pending) {
  Superblock& next = pending.superblock;
  FitSpaceMap(next.geometry);
  ExtentSet freed;
  if (pending.needs_manifest || manifest_.space_map.changed()) freed = WriteManifest(pending);
  // Nothing may fail once the checkpoint is durable, so all allocations come first. The space stays
  // retired for as long as the old version is the live one.
  Superblock copy = next;
  parts_.retirement.Add(std::move(freed), pending.old_version);
  if (next.geometry.volume_bytes != superblock_.geometry.volume_bytes) {
    CommitGrownSuperblock(parts_.medium.device, superblock_, next);
  } else {
    CommitSuperblock(parts_.medium.device, next);
  }

  parts_.committer.NoteDurable(pending.cut);
  superblock_ = std::move(next);
  pending.cut.generation->reservation().Shrink(UINT64_MAX);
  parts_.state.Publish(pending.version);
  Publish(std::move(copy), {.checkpoints = stats().checkpoints + 1, .trees = pending.trees});
}

void Checkpointer::Publish(Superblock copy, Stats stats) noexcept {
  uint64_t root_bytes =
      manifest_.space_map.directory().raw_bytes() + manifest_.catalog_pointer.raw_bytes;
  for (const Pointer& crown : manifest_.crowns) root_bytes += crown.raw_bytes;
  overhead_bytes_ = Reserves(superblock_.geometry)
                        .CheckpointOverhead(root_bytes, !manifest_.catalog->entries.empty());
  const Lock lock(published_mutex_);
  stats_ = stats;
  if (stats.checkpoints >= 2) flags_in_every_slot_ = published_superblock_.features;
  published_superblock_ = std::move(copy);
  published_catalog_ = manifest_.catalog;
}

void Checkpointer::Inspect(const std::function<void(const Superblock&)>& inspect) {
  const Lock lock(mutex_);
  inspect(superblock_);
}

Checkpointer::Stats Checkpointer::stats() const {
  const Lock lock(published_mutex_);
  return stats_;
}

bool Checkpointer::IsInEverySlot(const Feature& feature) const {
  const Lock lock(published_mutex_);
  return flags_in_every_slot_.Has(feature);
}

Superblock Checkpointer::superblock() const {
  const Lock lock(published_mutex_);
  return published_superblock_;
}

std::shared_ptr<const Catalog> Checkpointer::catalog() const {
  const Lock lock(published_mutex_);
  return published_catalog_;
}

}  // namespace epsfs
