#include "journal/engine.h"

#include <algorithm>
#include <utility>

#include "base/error.h"
#include "journal/recovery.h"

namespace epsfs {
namespace {

// A store that makes no commits by the log has none that other I/O could delay.
Duration ThrottledInterval(const StoreOptions& opened_with, Duration commit_interval) {
  return opened_with.logged && !opened_with.read_only ? commit_interval : Duration::max();
}

// The allocator's holes may take this much, and the space map's cached pages as much again.
uint64_t SpaceMemoryBytes(const Limits& limits) { return limits.memory_bytes / 32; }

Medium ForLog(Medium medium) {
  medium.purpose = Purpose::kLog;
  return medium;
}

void ApplyLimits(Engine& engine) {
  const Lock lock(engine.limits_mutex);
  const Limits limits = engine.limits();
  engine.cache.SetCapacity(limits.cache_bytes);
  engine.allocator.SetMemory(SpaceMemoryBytes(limits));
  engine.binder.SetRequestBytes(limits.bind_request_bytes);
  engine.state.SetLimits(limits);
}

// Claims the checkpoint's space, and reads its crowns or those of its restore point, if any.
void LoadCheckpoint(const Superblock& superblock, Manifest& manifest, Engine& engine) {
  if (manifest.space_map.layout().paged() && !superblock.features.Has(kPagedSpaceMap)) {
    FailDamaged("the space map is paged, and the superblock does not say so");
  }
  manifest.space_map.StartAllocator(engine.allocator);
  const auto claim = [&](Extent extent) { engine.allocator.Claim(extent); };
  manifest.catalog_pointer.ForEachExtent(claim);
  superblock.manifest.ForEachExtent(claim);

  if (manifest.catalog->newest_checkpoint() > superblock.checkpoint)
    FailDamaged("a snapshot is newer than the volume");
  const Catalog::Entry* restore_point = manifest.catalog->restore_point();
  const auto& crowns = restore_point != nullptr ? restore_point->crowns : manifest.crowns;
  engine.state.Publish(Version::Read(crowns, engine.segments));
}

}  // namespace

std::unique_ptr<Engine> OpenEngine(Device& device, const Environment& environment,
                                   const StoreOptions& options) {
  // 1. Find the last checkpoint. Each opening starts a new epoch, so that no frame of the log that
  // recovery cuts off can ever be taken for a new one.
  FailStopDevice probe(device, environment, options.read_only);
  const Superblock superblock = ReadSuperblock(probe);
  const CommitMark mark = CommitMark::Read(probe, superblock);
  Superblock next = superblock;
  next.epoch = std::max(superblock.epoch, mark.epoch) + 1;
  auto engine = std::make_unique<Engine>(device, environment, options, next);

  // 2. Load that checkpoint: the space that it uses, and the crowns of its trees.
  Manifest manifest = Manifest::Read(superblock.manifest, superblock.geometry, engine->segments);
  if (!options.snapshot.empty()) {  // Show only that snapshot, as if its trees were the live trees.
    manifest.crowns = manifest.catalog->entries[manifest.catalog->Find(options.snapshot)].crowns;
    manifest.catalog = std::make_shared<Catalog>();
  }
  LoadCheckpoint(superblock, manifest, *engine);
  engine->losses = manifest.losses;
  if (!engine->losses.empty() && !options.repairing) {
    FailDamaged("a repair of {} was cut short: fsck.epsfs -y finishes it", device.name());
  }

  // 3. Replay the log into memory. After a receive that was cut short, the log holds only more of
  // that receive, and is left out.
  const bool half_received = manifest.catalog->restore_point() != nullptr;
  LogPosition end = superblock.log_start;
  if (!half_received && (options.replay || !options.read_only)) {
    Recovery recovery{.device = engine->device,
                      .environment = environment,
                      .superblock = superblock,
                      .mark = mark,
                      .segments = engine->segments,
                      .allocator = engine->allocator,
                      .losses = options.repairing ? &engine->losses : nullptr};
    end = recovery.FindEnd();
    engine->replayed_groups = recovery.Replay(end, engine->state, engine->reader);
  }
  engine->committer.StartAt(end);
  engine->checkpointer.StartFrom(std::move(manifest));
  if (options.read_only) return engine;

  // 4. Make all of that durable. After a crash, the superblock that freed the space which is about
  // to be reused may still be in the drive's cache, so a flush comes first.
  if (!superblock.clean) engine->device.Flush();
  if (half_received) engine->snapshots.ReturnToRestorePoint();
  engine->checkpointer.Amend({.losses = options.repairing ? &engine->losses : nullptr});
  if (!superblock.clean) engine->background.SuspectGarbage();

  // 5. Load the region that the first writes will use, so that a lost page is reported now.
  if (!engine->allocator.KeepForLog(kBlockBytes)) engine->allocator.LoadForLog();
  return engine;
}

Engine::Engine(Device& raw_device, Environment store_environment, StoreOptions store_options,
               Superblock superblock)
    : environment(std::move(store_environment)),
      options(std::move(store_options)),
      opened(std::move(superblock)),
      geometry(opened.geometry),
      memory_bytes(options.memory_bytes),
      device(raw_device, environment, options.read_only),
      throttle(device, environment.clock, ThrottledInterval(options, options.commit_interval)),
      segments(throttle.ordinary(), environment, opened.geometry),
      allocator(opened.geometry),
      cache(segments, environment, limits().cache_bytes),
      binder(ForLog(MediumOn(throttle.urgent())), limits().bind_request_bytes),
      state(allocator, binder, geometry, limits()),
      reader(state, cache, geometry),
      marker(throttle.urgent(), environment, opened),
      committer({device, throttle, state, binder, marker}, opened, options.logged),
      retirement(allocator, [this] { trimmer.NoteFreed(); }),
      checkpointer({device, environment, MediumOn(throttle.ordinary()), cache, segments, state,
                    committer, retirement},
                   opened),
      snapshots(*this),
      admission({environment.clock, allocator, state, checkpointer, retirement}, geometry),
      trimmer({device, environment, allocator, admission, write_turn, write_mutex},
              options.discard && !options.read_only),
      background({device, throttle, environment, state, binder, committer, checkpointer}, geometry,
                 options.commit_interval),
      writer(*this),
      growth(*this) {
  allocator.SetMemory(SpaceMemoryBytes(limits()));
}

void Engine::Reconfigure(const StoreOptions& changed) {
  memory_bytes = changed.memory_bytes;
  ApplyLimits(*this);
  throttle.SetCommitInterval(ThrottledInterval(options, changed.commit_interval));
  background.SetCommitInterval(changed.commit_interval);
  trimmer.SetAutomatic(changed.discard && writer.IsOpen());
}

// Nothing may throw before the allocator has heard, or the log's new space could be handed out.
void Engine::Reshape(const Geometry& grown) {
  committer.ResizeLog(grown.log_bytes);
  segments.Extend(grown.segments_end());
  geometry.Set(grown);
  state.SetGeometry(grown);
  allocator.Reshape(grown);
  ApplyLimits(*this);
}

}  // namespace epsfs
