// The parts of an open store. Store, and the types that it hands out, are thin fronts for these.
#pragma once

#include <memory>

#include "journal/space/trimmer.h"
#include "journal/store.h"
#include "journal/writer.h"

namespace epsfs {

// Each member uses only those above it. So the background jobs, which come last, stop first.
struct Engine {
  // Only connects the parts, and does no I/O. `superblock` has the epoch that the log goes on in.
  Engine(Device& raw_device, Environment store_environment, StoreOptions store_options,
         Superblock superblock);

  void Reconfigure(const StoreOptions& changed);
  Medium MediumOn(Device& lane) { return {lane, allocator, environment.executor, opened.codec}; }

  // As they were when the store was opened.
  const Environment environment;
  const StoreOptions options;
  const Superblock opened;
  const Limits limits;

  FailStopDevice device;
  Throttle throttle;
  SegmentReader segments;
  Allocator allocator;
  Cache cache;
  Binder binder;
  LiveState state;
  StoreReader reader;
  CommitMarker marker;
  Committer committer;
  Retirement retirement;
  Checkpointer checkpointer;
  StoreSnapshots snapshots;
  Admission admission;
  Mutex write_mutex;  // Held while a batch is applied, and by whatever must exclude batches.
  Trimmer trimmer;
  Background background;
  Writer writer;

  // What recovery found.
  Losses losses;
  uint64_t replayed_groups = 0;
};

// Opens and recovers a store, as the constructor of Store describes.
std::unique_ptr<Engine> OpenEngine(Device& device, const Environment& environment,
                                   const StoreOptions& options);

}  // namespace epsfs
