#include "journal/checkpoint.h"

#include "base/error.h"

namespace epsfs {
namespace {

// For padding, and for the growth of the manifest and the space map.
constexpr uint64_t kSlackBytes = 128 * kKiB;

void RequireUsed(const ExtentSet& space, const SpaceMap& space_map) {
  space.ForEachIn(kEverywhere, [&](Extent extent) {
    if (space_map.used().Covers(extent)) return;
    FailDamaged("the space at {} is used but marked free: fsck.epsfs -p corrects that",
                extent.offset);
  });
}

void RemoveAll(const ExtentSet& space, SpaceMap& space_map) {
  space.ForEachIn(kEverywhere, [&](Extent extent) { space_map.Remove(extent); });
}

}  // namespace

void WriteEmptyCheckpoint(const Medium& medium, Cache& cache, Superblock& superblock) {
  superblock.checkpoint = CheckpointNumber{1};
  Manifest manifest{.space_map = SpaceMap(superblock.geometry)};
  Reservation reservation(medium.allocator);
  Revision revision(medium, reservation, cache, manifest.space_map, superblock.checkpoint, 0);
  for (const Index index : kIndexes) {
    Node crown = Node::EmptyCrown();
    manifest.crowns[index] = revision.WriteNodes(crown, CopiesOf(index));
  }
  manifest.Write(revision.writer(), superblock);
  revision.writer().Finish();
}

Checkpointer::Checkpointer(const Parts& parts, Superblock superblock, Manifest manifest)
    : parts_(parts),
      superblock_(std::move(superblock)),
      manifest_(std::move(manifest)),
      published_(superblock_),
      published_catalog_(manifest_.catalog) {
  const Lock lock(mutex_);
  MeasureOverhead();
}

void Checkpointer::MeasureOverhead() {
  uint64_t bytes = manifest_.space_map.raw_bytes() + manifest_.catalog_pointer.raw_bytes;
  for (const Pointer& crown : manifest_.crowns) bytes += crown.raw_bytes;
  overhead_bytes_ =
      Times(Copies::kTwo, bytes) + kSlackBytes +
      (manifest_.catalog->entries.empty() ? 0 : SnapshotReserveBytes(superblock_.geometry));
}

bool Checkpointer::Checkpoint(const Request& request) {
  const Lock lock(mutex_);
  parts_.device.RequireWritable(EROFS);
  if (request.wanted && !request.wanted()) return false;
  // No batch has paid for a checkpoint that only drains, so it must not dig into the reserve.
  parts_.retirement.Release();
  if (request.drain.deletes && parts_.contents.empty() &&
      parts_.medium.allocator.available_bytes() < reserve_bytes()) {
    return false;
  }
  bool flushed = false;
  std::exception_ptr refusal;
  try {
    flushed = Take(request, refusal);
    parts_.retirement.Release();
  } catch (const std::exception& error) {
    parts_.committer.SyncAndStop(error);
    throw;
  }
  if (refusal) std::rethrow_exception(refusal);
  return flushed;
}

bool Checkpointer::Take(const Request& request, std::exception_ptr& refusal) {
  const Committer::Cut cut = parts_.committer.Freeze();
  const std::shared_ptr<const Version> old_version = parts_.contents.version();
  const auto version = std::make_shared<Version>(*old_version);
  Superblock next = superblock_;
  next.checkpoint = Next(next.checkpoint);
  next.log_start = cut.end;
  next.clean = request.clean;
  next.label = request.label.value_or(next.label);
  next.geometry.volume_bytes = request.volume_bytes.value_or(next.geometry.volume_bytes);

  Reservation& reservation = cut.generation->reservation();
  reservation.Grow(overhead_bytes_);
  Revision revision(parts_.medium, reservation, parts_.cache, manifest_.space_map, next.checkpoint,
                    overhead_bytes_, manifest_.catalog->newest_checkpoint());
  TreeStats trees = stats().trees;
  const uint64_t flushes_before = trees.buffer_flushes;
  for (const Index index : kIndexes) {
    std::shared_ptr<const Node>& crown = version->crowns[index];
    if (!cut.generation->buffer(index).empty() || Flusher::HasWork(*crown, request.drain)) {
      crown = Revise(index, *cut.generation, *crown, request.drain, revision, trees);
    }
  }
  version->crown_pointers = manifest_.crowns;
  ExtentSet freed;
  if (request.edit) {
    revision.writer().Finish();  // The edit may read the new nodes.
    if (std::optional<Edit> edit = PrepareEdit(request, next.checkpoint, *version, refusal)) {
      freed = ApplyEdit(request, std::move(*edit));
    }
  }
  const auto free_all = [&](const std::vector<Pointer>& pointers) {
    for (const Pointer& pointer : pointers) freed.AddIfNew(pointer);
  };
  free_all(revision.dropped());
  free_all(manifest_.space_map.Fit(next.geometry));
  if (request.losses != nullptr) manifest_.losses = *request.losses;
  // A volume at rest thus has two manifests, and a repair can fall back on the older.
  if (version->crowns != old_version->crowns || freed.From(0) || request.edit ||
      request.losses != nullptr || request.clean) {
    free_all({superblock_.manifest});
    free_all(manifest_.Write(revision.writer(), next));
  }
  revision.writer().Finish();

  // This also makes sure of the other slot, which a daemon that was killed may have left unflushed.
  if (request.volume_bytes) {
    CommitGrownSuperblock(parts_.medium.device, superblock_, next);
  } else {
    CommitSuperblock(parts_.medium.device, next);
  }

  parts_.committer.NoteDurable(cut);
  superblock_ = std::move(next);
  reservation.Shrink(UINT64_MAX);
  MeasureOverhead();
  parts_.contents.Publish(version);
  parts_.retirement.Add(std::move(freed), old_version);
  const Lock lock(stats_mutex_);
  stats_ = {.checkpoints = stats_.checkpoints + 1, .trees = trees};
  published_ = superblock_;
  published_catalog_ = manifest_.catalog;
  return trees.buffer_flushes != flushes_before;
}

std::optional<Checkpointer::Edit> Checkpointer::PrepareEdit(const Request& request,
                                                            CheckpointNumber number,
                                                            Version& version,
                                                            std::exception_ptr& refusal) {
  try {
    Edit edit{.number = number, .crowns = manifest_.crowns, .catalog = *manifest_.catalog};
    request.edit(edit);
    RequireUsed(edit.freed, manifest_.space_map);
    Version edited = *Version::Read(edit.crowns, parts_.reader);
    std::swap(version, edited);
    return edit;
  } catch (const std::exception&) {
    refusal = std::current_exception();
    return std::nullopt;
  }
}

ExtentSet Checkpointer::ApplyEdit(const Request& request, Edit edit) {
  if (request.edited) request.edited(edit.catalog);
  RemoveAll(edit.freed, manifest_.space_map);
  if (manifest_.catalog_pointer) edit.freed.AddIfNew(std::exchange(manifest_.catalog_pointer, {}));
  manifest_.catalog = std::make_shared<Catalog>(std::move(edit.catalog));
  manifest_.crowns = edit.crowns;
  return std::move(edit.freed);
}

std::shared_ptr<const Node> Checkpointer::Revise(Index index, const Generation& generation,
                                                 const Node& crown, Drain drain, Revision& revision,
                                                 TreeStats& stats) {
  const RootBuffer& buffer = generation.buffer(index);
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

  const auto draft = std::make_shared<Node>(crown);
  revision.Drop(Cache::Kind::kNode, manifest_.crowns[index]);
  Flusher(revision, parts_.environment, superblock_.geometry, CopiesOf(index), drain, stats)
      .Flush(*draft, std::move(runs));
  manifest_.crowns[index] = revision.WriteNodes(*draft, CopiesOf(index));
  return draft;
}

void Checkpointer::Inspect(const std::function<void(const Superblock&)>& inspect) {
  const Lock lock(mutex_);
  inspect(superblock_);
}

Checkpointer::Stats Checkpointer::stats() const {
  const Lock lock(stats_mutex_);
  return stats_;
}

Superblock Checkpointer::superblock() const {
  const Lock lock(stats_mutex_);
  return published_;
}

std::shared_ptr<const Catalog> Checkpointer::catalog() const {
  const Lock lock(stats_mutex_);
  return published_catalog_;
}

}  // namespace epsfs
