// The parts of an open store, wired together. Store, Maintenance and StoreIntegrity are thin fronts
// that call these parts. Only journal/ sees an Engine.
#pragma once

#include <memory>

#include "journal/background.h"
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
  Medium MediumOn(Device& lane) { return {lane, allocator, environment.executor, opened.codec}; }

  // These four stay as they were when the store was opened.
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
  WriteTurn write_turn;
  Mutex write_mutex;  // Held from reading a batch's moves to applying it, and to keep batches out.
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
