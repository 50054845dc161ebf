// The parts of an open store, wired together. Store, Maintenance and StoreIntegrity are thin fronts
// that call these parts. Only journal/ sees an Engine.
#pragma once

#include <memory>

#include "journal/background.h"
#include "journal/space/growth.h"
#include "journal/space/trimmer.h"
#include "journal/store.h"
#include "journal/writer.h"

namespace epsfs {

// Each member is built on those above it, so a background job stops before the parts that it uses.
struct Engine {
  // Connects the parts, with no I/O. `superblock` is the stored one, with its epoch raised.
  Engine(Device& raw_device, Environment store_environment, StoreOptions store_options,
         Superblock superblock);

  void Reconfigure(const StoreOptions& changed);
  // Tells every part of the geometry that the last checkpoint has recorded. Needs `write_mutex`.
  void Reshape(const Geometry& grown);
  Limits limits() const { return {geometry, memory_bytes}; }
  Medium MediumOn(Device& lane) { return {lane, allocator, environment.executor, opened.codec}; }

  // These three stay as they were when the store was opened.
  const Environment environment;
  const StoreOptions options;
  const Superblock opened;

  LiveGeometry geometry;
  std::atomic<uint64_t> memory_bytes;
  Mutex limits_mutex;  // Held while the parts are given new limits.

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
  WriteTurn write_turn;
  Mutex write_mutex;  // Held from reading a batch's moves to applying it, and to keep batches out.
  Trimmer trimmer;
  Background background;
  Writer writer;
  Growth growth;

  // What recovery found.
  Losses losses;
  uint64_t replayed_groups = 0;
};

// Opens and recovers a store, as the constructor of Store describes.
std::unique_ptr<Engine> OpenEngine(Device& device, const Environment& environment,
                                   const StoreOptions& options);

}  // namespace epsfs
