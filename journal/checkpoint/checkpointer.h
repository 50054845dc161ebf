// A checkpoint writes a generation into the trees, durably, which frees its part of the log.
//
// It freezes the active generation, and flushes the root buffers into new versions of both trees
// while writers go on in the next generation. Nothing in use is overwritten: the new nodes are made
// durable, then the superblock that names them, and only then is the old nodes' space freed.
#pragma once

#include "betree/flush.h"
#include "journal/checkpoint/manifest.h"
#include "journal/checkpoint/retirement.h"
#include "journal/committer.h"

namespace epsfs {

// What Checkpointer::Edit lets its caller change in a checkpoint that is about to be written.
struct CatalogEdit {
  const CheckpointNumber number;
  // The live trees, with the frozen generation. While batches can be applied, an edit may move
  // their segments, but not change what they hold.
  PerIndex<Pointer> crowns;
  Catalog catalog;
  ExtentSet freed;  // The space that neither the trees nor the catalog use any longer.
  // The segments that the edit has written itself. They are freed again if the edit throws.
  std::vector<Pointer> written;
  bool moves_space_map = false;  // Has every page of the space map written anew.
  // Open views of snapshots, each with its new trees, or with null if its snapshot is removed.
  // `freed` is not reused until the queries on their old trees have ended.
  std::vector<std::pair<std::shared_ptr<LiveState>, std::shared_ptr<const Version>>> changed_views;
};

// Thread-safe: a call waits for any other checkpoint to end. A failure stops the device.
class Checkpointer {
 public:
  struct Parts {
    FailStopDevice& device;
    const Environment& environment;
    Medium medium;
    Cache& cache;
    SegmentReader& reader;
    LiveState& state;
    Committer& committer;
    Retirement& retirement;
  };
  // When a checkpoint is wanted. The condition is tested after waiting for any other checkpoint,
  // since that one may have done the job.
  enum class If : uint8_t {
    kAlways,
    kNotEmpty,      // Any batch has been applied since the last checkpoint.
    kUnsynced,      // Any batch is not durable.
    kFull,          // The generation has reached its target.
    kOverfull,      // The generation takes no more batches.
    kDrainHasWork,  // The trees have buffers that the drain would flush.
  };
  // Changes to the superblock and the manifest.
  struct Amendment {
    bool clean = false;  // No batch will be applied afterwards.
    const Losses* losses = nullptr;
    std::optional<std::string> label;
    // Larger sizes, which the device has room for. If the log is longer, its space must be unused,
    // and no batch may be applied until the Committer has been told.
    std::optional<Geometry> geometry;
    const Feature* feature = nullptr;  // A flag to set.
  };
  struct Stats {
    uint64_t checkpoints = 0;
    TreeStats trees;
  };

  // Checkpoints follow on from `superblock`. Call StartFrom with its manifest before anything else.
  Checkpointer(const Parts& parts, const Superblock& superblock);
  void StartFrom(Manifest manifest);

  // Makes a checkpoint if `condition` holds. Returns whether any buffer was flushed into its child.
  bool Checkpoint(If condition = If::kAlways, Drain drain = {});
  // Makes a checkpoint that also changes the superblock or the manifest.
  void Amend(const Amendment& amendment);
  // Makes a checkpoint that changes the snapshots. If `edit` throws, the checkpoint is made without
  // the edit, and the exception is then thrown again.
  void Edit(const std::function<void(CatalogEdit&)>& edit);
  // Calls `inspect` with the last checkpoint's superblock, and starts no checkpoint meanwhile.
  void Inspect(const std::function<void(const Superblock&)>& inspect);

  // The remaining calls describe the last checkpoint, and never wait for one that is under way.
  // `reserve_bytes` is the space that checkpoints need beyond what their batches reserved.
  uint64_t reserve_bytes() const { return Reserves::ForCheckpoints(overhead_bytes_); }
  Superblock superblock() const;
  std::shared_ptr<const Catalog> catalog() const;
  Stats stats() const;
  // Whether two checkpoints since opening have had the flag. A crash may have cut an older short.
  bool IsInEverySlot(const Feature& feature) const;

 private:
  struct Pending;

  bool IsWanted(If condition, Drain drain) const;
  // As Checkpoint, but also calls `steps` with the Pending once the trees have been flushed.
  template <typename Steps>
  bool Take(If condition, Drain drain, const Steps& steps);
  void FlushIntoTree(Pending& pending, Index index, Drain drain) REQUIRES(mutex_);
  void ApplyEdit(Pending& pending, CatalogEdit edit) REQUIRES(mutex_);
  // Has a flat space map rewritten if the volume has been upgraded, or has outgrown its regions.
  void FitSpaceMap(const Geometry& geometry) REQUIRES(mutex_);
  // Finishes the checkpoint's writes. Returns the space that it has no more use for.
  ExtentSet WriteManifest(Pending& pending) REQUIRES(mutex_);
  void Finish(Pending& pending) REQUIRES(mutex_);
  // Updates the published members. `copy` equals `superblock_`, and was allocated beforehand.
  void Publish(Superblock copy, Stats stats) noexcept REQUIRES(mutex_);

  const Parts parts_;
  std::atomic<uint64_t> overhead_bytes_ = 0;  // What one checkpoint needs for itself.
  Mutex mutex_;                               // Held throughout a checkpoint.
  Superblock superblock_ GUARDED_BY(mutex_);
  Manifest manifest_ GUARDED_BY(mutex_);
  // Copies of the superblock and the catalog, for callers that must not wait for a checkpoint.
  mutable Mutex published_mutex_;
  Superblock published_superblock_ GUARDED_BY(published_mutex_);
  std::shared_ptr<const Catalog> published_catalog_ GUARDED_BY(published_mutex_);
  Stats stats_ GUARDED_BY(published_mutex_);
  FeatureFlags flags_in_every_slot_ GUARDED_BY(published_mutex_);
};

}  // namespace epsfs
