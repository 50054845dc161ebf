// A checkpoint flushes a frozen generation into new versions of the trees, while writers go on in
// the next. It overwrites nothing: the new nodes are written and flushed, then the superblock that
// names them, and only then is the space of the old ones freed.
#pragma once

#include "betree/flush.h"
#include "journal/committer.h"
#include "journal/manifest.h"
#include "journal/retirement.h"

namespace epsfs {

// Held back while there are snapshots. Deleting one can cut the space map into many more pieces.
constexpr uint64_t SnapshotReserveBytes(const Geometry& geometry) {
  return geometry.volume_bytes / 8192;
}

// Writes the first checkpoint of a volume, with both trees empty. It does not flush.
void WriteEmptyCheckpoint(const Medium& medium, Cache& cache, Superblock& superblock);

// Thread-safe. Any failure stops the device.
class Checkpointer {
 public:
  struct Parts {
    FailStopDevice& device;
    const Environment& environment;
    Medium medium;
    Cache& cache;
    SegmentReader& reader;
    Contents& contents;
    Committer& committer;
    Retirement& retirement;
  };
  // The checkpoint as it is about to be, with the generation in its trees.
  struct Edit {
    const CheckpointNumber number;
    PerIndex<Pointer> crowns;  // To be changed only while no batch is applied.
    Catalog catalog;
    ExtentSet freed;  // What neither has any longer.
  };
  struct Request {
    Drain drain;
    bool clean = false;              // Nothing will be applied afterwards.
    const Losses* losses = nullptr;  // To replace those in the manifest.
    std::optional<std::string> label;
    std::optional<uint64_t> volume_bytes;  // A larger size, which the device has.
    // If it throws, the checkpoint is made without it, and the exception is thrown afterwards.
    std::function<void(Edit&)> edit;
    // Called once the edit is sure to be made, and before any of its space is freed.
    std::function<void(const Catalog&)> edited;
    // Asked once any other checkpoint has ended. If it says no, nothing is done.
    std::function<bool()> wanted;
  };
  struct Stats {
    uint64_t checkpoints = 0;
    TreeStats trees;
  };

  // `superblock` is what the next checkpoint starts from.
  Checkpointer(const Parts& parts, Superblock superblock, Manifest manifest);

  // Returns whether it flushed any buffer.
  bool Checkpoint(const Request& request);
  // Calls `inspect` with the last checkpoint's superblock, and starts no other meanwhile.
  void Inspect(const std::function<void(const Superblock&)>& inspect);

  // What checkpoints need beyond the space that their batches reserved. It is enough for two, since
  // a reader can keep one from giving back what it replaces.
  uint64_t reserve_bytes() const { return 2 * overhead_bytes_; }
  // Those of the last checkpoint. They wait for none.
  Superblock superblock() const;
  std::shared_ptr<const Catalog> catalog() const;
  Stats stats() const;

 private:
  bool Take(const Request& request, std::exception_ptr& refusal) REQUIRES(mutex_);
  // Runs the request's edit, and gives `version` its trees. If the edit fails, sets `refusal`
  // instead.
  std::optional<Edit> PrepareEdit(const Request& request, CheckpointNumber number, Version& version,
                                  std::exception_ptr& refusal) REQUIRES(mutex_);
  // Returns the space that it frees.
  ExtentSet ApplyEdit(const Request& request, Edit edit) REQUIRES(mutex_);
  std::shared_ptr<const Node> Revise(Index index, const Generation& generation, const Node& crown,
                                     Drain drain, Revision& revision, TreeStats& stats)
      REQUIRES(mutex_);
  void MeasureOverhead() REQUIRES(mutex_);

  const Parts parts_;
  std::atomic<uint64_t> overhead_bytes_ = 0;  // Of one checkpoint.
  Mutex mutex_;                               // Held throughout a checkpoint.
  Superblock superblock_ GUARDED_BY(mutex_);
  Manifest manifest_ GUARDED_BY(mutex_);
  mutable Mutex stats_mutex_;
  Stats stats_ GUARDED_BY(stats_mutex_);
  Superblock published_ GUARDED_BY(stats_mutex_);
  std::shared_ptr<const Catalog> published_catalog_ GUARDED_BY(stats_mutex_);
};

}  // namespace epsfs
