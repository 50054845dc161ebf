#include "journal/store.h"

#include "base/error.h"
#include "journal/engine.h"

namespace epsfs {

void Store::Format(Device& device, const Environment& environment, const FormatOptions& options) {
  const Geometry geometry =
      options.geometry ? *options.geometry : Geometry::For(device.size_bytes());
  if (!geometry.Valid() || geometry.volume_bytes > device.size_bytes()) {
    Fail(EINVAL, "the sizes asked for do not fit together on {}", device.name());
  }
  RequireValidLabel(options.label);

  // The old superblocks go first, so that a crash leaves no volume rather than a broken one. The
  // log is written out so that syncing it never waits for the host to allocate blocks.
  EraseSuperblocksAtEnd(device);
  WriteZeros(device, Extent::Between(geometry.segments_end(), geometry.volume_bytes));
  WriteZeros(device, Extent::Between(0, geometry.log_begin()));
  device.Flush();
  WriteZeros(device, Extent::Between(geometry.log_begin(), geometry.segments_begin()));

  Superblock superblock{.uuid = options.uuid,
                        .label = options.label,
                        .geometry = geometry,
                        .codec = options.codec,
                        .epoch = 1,
                        .clean = true};
  superblock.checkpoint = CheckpointNumber{1};
  FailStopDevice guarded(device, environment, false);
  SegmentReader reader(guarded, environment, geometry);
  Cache cache(reader, environment, 0);
  Allocator allocator(geometry);
  const SpaceLayout layout = options.space_layout.value_or(SpaceLayout::For(geometry));
  if (layout.paged()) superblock.features.Set(kPagedSpaceMap);
  Manifest manifest{.space_map = SpaceMap(layout, reader)};
  Reservation reservation(allocator);
  const Medium medium{device, allocator, environment.executor, options.codec};
  Revision revision(medium, reservation, cache, manifest.space_map, superblock.checkpoint, 0);
  for (const Index index : kIndexes) {
    Node crown = Node::EmptyCrown();
    manifest.crowns[index] = revision.WriteNodes(crown, CopiesOf(index));
  }
  manifest.Write(revision.writer(), superblock);
  revision.writer().Finish();
  CommitSuperblock(device, superblock);
}

Store::Store(Device& device, const Environment& environment, const StoreOptions& options)
    : engine_(OpenEngine(device, environment, options)) {}

Store::~Store() = default;

void Store::Close() {
  engine_->writer.Close();
  engine_->marker.Stop();
  engine_->trimmer.Finish();
}

void Store::Reconfigure(const StoreOptions& options) { engine_->Reconfigure(options); }
void Store::Apply(const Batch& batch, Urgency urgency) { engine_->writer.Apply(batch, urgency); }
void Store::Atomically(const std::function<void()>& work) { engine_->writer.Atomically(work); }
bool Store::IsStaging() const { return engine_->state.staging().IsOnThisThread(); }
void Store::Pace() { engine_->background.Pace(); }

void Store::Sync() {
  if (engine_->options.read_only) return;
  engine_->device.RequireWritable(EIO);
  engine_->background.Commit();
}

void Store::RequireRoom(uint64_t bytes) { engine_->writer.RequireRoom(bytes); }
void Store::SetAside(uint64_t bytes) { engine_->allocator.SetAside(bytes); }
const StoreReader& Store::reader() const { return engine_->reader; }
StoreSnapshots& Store::snapshots() const { return engine_->snapshots; }
uint64_t Store::max_batch_bytes() const { return engine_->limits().batch_bytes; }
uint64_t Store::segment_bytes() const { return engine_->geometry.segment_bytes; }
Executor& Store::executor() const { return engine_->environment.executor; }
bool Store::read_only() const { return !engine_->writer.IsOpen(); }
SpaceReport Store::space() const { return engine_->admission.Report(); }

StoreStats Store::stats() const {
  const auto [checkpoints, trees] = engine_->checkpointer.stats();
  const LiveState::Counts counts = engine_->state.counts();
  const Cache::Stats cache = engine_->cache.stats();
  const FreeSpace::Stats space = engine_->allocator.stats();
  const std::shared_ptr<const Version> version = engine_->state.version();
  return {.replayed_groups = engine_->replayed_groups,
          .log_groups = engine_->committer.groups(),
          .log_wraps = engine_->committer.wraps(),
          .checkpoints = checkpoints,
          .moves = counts.moves,
          .bound_bytes = engine_->binder.bound_bytes(),
          .bound_to_nothing = counts.bound_to_nothing,
          .devoured_messages = counts.devoured_messages + trees.devoured_messages,
          .pruned_segments = trees.pruned_segments,
          .leaf_bytes = trees.leaf_bytes,
          .node_splits = trees.node_splits,
          .node_merges = trees.node_merges,
          .cache_hits = cache.hits,
          .cache_misses = cache.misses,
          .cache_evictions = cache.evictions,
          .region_loads = space.loads,
          .region_unloads = space.unloads,
          .device_read_bytes = engine_->device.read_bytes(),
          .device_written_bytes = engine_->device.written_bytes(),
          .device_flushes = engine_->device.flushes(),
          .stalls = engine_->background.stalls(),
          .stalled_time = engine_->background.stalled_time(),
          .tree_height = {version->crowns[Index::kMetadata]->height,
                          version->crowns[Index::kData]->height},
          .holes_in_memory = space.holes,
          .unbound_segments = engine_->binder.unbound_segments(),
          .checkpointing = engine_->state.checkpointing()};
}

const Uuid& Store::uuid() const { return engine_->opened.uuid; }

std::string Store::label() const { return engine_->checkpointer.superblock().label; }

}  // namespace epsfs
