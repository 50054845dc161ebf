// What the store holds at this moment: the last checkpoint's trees, under the generation that is
// being checkpointed, under the one that takes new batches. Nothing here does I/O, so its one lock
// is never held for long.
//
// If memory runs out for good while a batch is being applied, the contents are *torn*: they hold a
// part of that batch. Every later query, batch, commit and checkpoint then throws EIO, so the part
// is neither seen nor written.
#pragma once

#include <list>

#include "betree/flush.h"
#include "journal/memory/generation.h"
#include "journal/memory/limits.h"
#include "journal/memory/staging.h"
#include "storage/segment_reader.h"

namespace epsfs {

// The trees of one checkpoint. While a reader holds it, no space that it uses is reused.
struct Version {
  // Throws EIO on damage.
  static std::shared_ptr<const Version> Read(const PerIndex<Pointer>& crowns,
                                             SegmentReader& reader);

  // Whether either tree has a buffer that the drain would flush.
  bool HasWorkFor(Drain drain) const;

  PerIndex<std::shared_ptr<const Node>> crowns;
  PerIndex<Pointer> crown_pointers;
};

// Thread-safe.
class LiveState {
 public:
  enum class Outcome : uint8_t { kApplied, kNoSpace, kNeedsCheckpoint };
  struct Probe {
    std::shared_ptr<const Version> version;
    std::array<RootBuffer::Probe, 3> buffers;  // Newest first.
  };
  struct Slice {
    std::shared_ptr<const Version> version;
    std::vector<Run> runs;  // Newest first.
  };
  struct Groups {
    std::list<LogGroup> sealed;
    uint64_t bytes = 0;
    uint64_t batches = 0;  // How many batches the log holds, with these.
  };
  struct Counts {
    uint64_t moves = 0;
    uint64_t devoured_messages = 0;
    uint64_t bound_to_nothing = 0;
  };

  // It has no trees until Publish.
  LiveState(Allocator& allocator, Binder& binder, const Geometry& geometry, const Limits& limits);

  Probe Find(Index index, std::string_view key) const;
  // May bring the end of the range forward, as RootBuffer::Slice does.
  Slice SliceOf(Index index, KeyRange& range, size_t most_keys) const;
  std::shared_ptr<const Version> version() const;
  // The segments of the active generation that are on the device.
  std::vector<SegmentRef> BoundSegments(Index index) const;

  Generation::Cost CostOf(const Batch& batch, std::span<const MovedKeys> moved) const;
  // Applies and logs the batch, if `keep_bytes` stay available. Throws E2BIG if no log could hold
  // it.
  Outcome Apply(const Batch& batch, std::span<const MovedKeys> moved, uint64_t keep_bytes);
  // The same with nothing logged, so that only a checkpoint makes it durable. The generation must
  // be empty, and take nothing more.
  Outcome ApplyUnlogged(const Batch& batch, std::span<const MovedKeys> moved, uint64_t keep_bytes);
  void Replay(Index index, const LogGroup::Action& action, std::span<const MovedKeys> moved);
  // Changes the limits that depend on the amount of memory.
  void SetLimits(const Limits& limits);

  // The calls of Staging, under the lock. Staged batches lie above everything else. For a batch
  // whose moves were too large to read, `moved` is none.
  void BeginStaging();
  void Stage(const Batch& batch, const std::optional<std::vector<MovedKeys>>& moved,
             Urgency urgency);
  std::unique_ptr<const Staging::Staged> EndStaging();

  // The groups that are full or, for `all`, every one.
  Groups TakeGroups(bool all);
  // Starts a new generation. Returns the old one, and the last of its groups in `groups`.
  std::shared_ptr<const Generation> Freeze(Groups& groups);
  // Replaces the frozen generation and the trees beneath it. With none, queries throw ESTALE.
  void Publish(std::shared_ptr<const Version> version);

  // These take no lock.
  uint64_t batches() const { return batches_; }
  size_t full_groups() const { return full_groups_; }
  // The size of the groups that TakeGroups has yet to take, the open one included.
  uint64_t waiting_log_bytes() const { return waiting_log_bytes_; }
  const Staging& staging() const { return staging_; }
  bool torn() const { return torn_; }
  // 1 when the generation reaches its first target.
  double fullness() const { return fullness_; }
  bool checkpointing() const { return checkpointing_; }

  bool empty() const;
  Counts counts() const;

 private:
  // Newest first. Any may be null.
  std::array<const RootBuffer*, 3> BuffersOf(Index index) const REQUIRES(mutex_);
  void RequireWhole() const;
  template <typename Change>
  void TearUnlessFinished(const Change& change) REQUIRES(mutex_);
  void Seal() REQUIRES(mutex_);
  Groups TakeSealed() REQUIRES(mutex_);
  void Measure() REQUIRES(mutex_);

  Allocator& allocator_;
  Binder& binder_;
  const Geometry geometry_;
  std::atomic<uint64_t> batches_ = 0;
  std::atomic<size_t> full_groups_ = 0;
  std::atomic<double> fullness_ = 0;
  std::atomic<uint64_t> waiting_log_bytes_ = 0;
  std::atomic<bool> checkpointing_ = false;
  std::atomic<bool> torn_ = false;

  mutable Mutex mutex_;
  Limits limits_ GUARDED_BY(mutex_);
  std::shared_ptr<const Version> version_ GUARDED_BY(mutex_);
  std::shared_ptr<const Generation> frozen_ GUARDED_BY(mutex_);
  std::shared_ptr<Generation> active_ GUARDED_BY(mutex_);
  Staging staging_;  // Changed only under the lock.
  LogGroup open_ GUARDED_BY(mutex_);
  std::list<LogGroup> sealed_ GUARDED_BY(mutex_);
  uint64_t sealed_bytes_ GUARDED_BY(mutex_) = 0;
  uint64_t sealed_batches_ GUARDED_BY(mutex_) = 0;
  Counts counts_ GUARDED_BY(mutex_);  // Less the active generation's.
};

}  // namespace epsfs
