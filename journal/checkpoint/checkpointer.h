// A checkpoint moves the batches that are in memory and in the log into the trees, durably.
//
// It freezes the active generation, and flushes that into new versions of both trees while writers
// go on in the next generation. It overwrites nothing: the new nodes are written and flushed, then
// the superblock that names them, and only then is the space of the old nodes freed.
#pragma once

#include "betree/flush.h"
#include "journal/checkpoint/manifest.h"
#include "journal/checkpoint/retirement.h"
#include "journal/committer.h"

namespace epsfs {

// Writes the first checkpoint of a volume, with both trees empty. It does not flush.
void WriteEmptyCheckpoint(const Medium& medium, Cache& cache, Superblock& superblock);

// A checkpoint that is about to be written, for a caller who changes its snapshots.
struct CatalogEdit {
  const CheckpointNumber number;
  // The live trees, with every frozen batch in them. To be changed only while no batch is applied.
  PerIndex<Pointer> crowns;
  Catalog catalog;
  ExtentSet freed;  // The space that neither the trees nor the catalog use any longer.
  // The open views of removed snapshots. `freed` is not reused until their queries have ended.
  std::vector<std::shared_ptr<LiveState>> closed_views;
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
  // When a checkpoint is wanted. That is decided after the wait, since the checkpoint that was
  // waited for may have done the job.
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
    std::optional<uint64_t> volume_bytes;  // A larger size, which the device already has.
    const Feature* feature = nullptr;      // A flag to set.
  };
  struct Stats {
    uint64_t checkpoints = 0;
    TreeStats trees;
  };

  // The next checkpoint follows on from `superblock`, whose manifest StartFrom must be given first.
  Checkpointer(const Parts& parts, const Superblock& superblock);
  void StartFrom(Manifest manifest);

  // Returns whether any buffer was flushed into its child.
  bool Checkpoint(If condition = If::kAlways, Drain drain = {});
  // These two always make a checkpoint.
  void Amend(const Amendment& amendment);
  // If `edit` throws, the checkpoint is made without it, and the exception is thrown afterwards.
  void Edit(const std::function<void(CatalogEdit&)>& edit);
  // Calls `inspect` with the last checkpoint's superblock, and starts no checkpoint meanwhile.
  void Inspect(const std::function<void(const Superblock&)>& inspect);

  // These wait for no checkpoint, and describe the last one.
  // What checkpoints need beyond the space that their batches reserved.
  uint64_t reserve_bytes() const { return Reserves::ForCheckpoints(overhead_bytes_); }
  Superblock superblock() const;
  std::shared_ptr<const Catalog> catalog() const;
  Stats stats() const;
  // Whether two checkpoints since opening have had the flag. A crash may have cut an older short.
  bool IsInEverySlot(const Feature& feature) const;

 private:
  struct Pending;

  bool Holds(If condition, Drain drain) const;
  // Makes a checkpoint if `condition` holds, and returns as Checkpoint does. `steps` gets the
  // Pending once the trees have been flushed.
  template <typename Steps>
  bool Take(If condition, Drain drain, const Steps& steps);
  void FlushIntoTree(Pending& pending, Index index, Drain drain) REQUIRES(mutex_);
  void ApplyEdit(Pending& pending, CatalogEdit edit) REQUIRES(mutex_);
  void Finish(Pending& pending) REQUIRES(mutex_);
  // Copies `superblock_` and the catalog for callers who must not wait. `copy` equals the first.
  void Publish(Superblock copy, Stats stats) noexcept REQUIRES(mutex_);

  const Parts parts_;
  std::atomic<uint64_t> overhead_bytes_ = 0;  // Of one checkpoint.
  Mutex mutex_;                               // Held throughout a checkpoint.
  Superblock superblock_ GUARDED_BY(mutex_);
  Manifest manifest_ GUARDED_BY(mutex_);
  // Copies of those two, for callers who must not wait.
  mutable Mutex published_mutex_;
  Superblock published_superblock_ GUARDED_BY(published_mutex_);
  std::shared_ptr<const Catalog> published_catalog_ GUARDED_BY(published_mutex_);
  Stats stats_ GUARDED_BY(published_mutex_);
  FeatureFlags flags_in_every_slot_ GUARDED_BY(published_mutex_);
};

}  // namespace epsfs
