// The live state is what the store holds at this moment. A query looks through it from the top:
//
//   staged batches      only inside Store::Atomically
//   active generation   takes new batches, whose records join the open group of the log
//   frozen generation   only while a checkpoint is writing it
//   version             the trees of the last checkpoint
//
// Nothing here does I/O, so the one lock is never held for long. If memory runs out for good while
// a batch is being applied, the state is *torn*: it holds a part of that batch. Every later query,
// batch, commit and checkpoint then throws EIO, so the part is neither seen nor written.
#pragma once

#include <list>

#include "betree/flush.h"
#include "journal/memory/generation.h"
#include "journal/memory/limits.h"
#include "journal/memory/staging.h"
#include "storage/segment_reader.h"

namespace epsfs {

// The trees of one checkpoint. While anyone holds a Version, the space of its trees is not reused.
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
    uint64_t batches = 0;  // The store's count of batches, as of the last group in `sealed`.
  };
  struct Counts {
    uint64_t moves = 0;
    uint64_t devoured_messages = 0;
    uint64_t bound_to_nothing = 0;
  };

  // The state has no trees until the first call of Publish.
  LiveState(Allocator& allocator, Binder& binder, const Geometry& geometry, const Limits& limits);

  // Each query returns what the root buffers have, and the version in which to look for the rest.
  Probe Find(Index index, std::string_view key) const;
  // May shorten `range`, as RootBuffer::Slice does.
  Slice SliceOf(Index index, KeyRange& range, size_t most_keys) const;
  std::shared_ptr<const Version> version() const;
  // Asks the root buffer of the active generation.
  RootBuffer::Deletes DeletesAround(Index index, std::string_view key, size_t most) const;
  // The segments of the active generation that are on the device.
  std::vector<SegmentRef> BoundSegments(Index index) const;

  Generation::Cost CostOf(const Batch& batch, std::span<const MovedKeys> moved) const;
  // Applies and logs the batch, if `keep_bytes` stay available. Throws E2BIG if it is too large.
  Outcome Apply(const Batch& batch, std::span<const MovedKeys> moved, uint64_t keep_bytes);
  // Like Apply, but only a checkpoint makes the batch durable. The active generation must be empty,
  // and must get no other batch before that checkpoint.
  Outcome ApplyUnlogged(const Batch& batch, std::span<const MovedKeys> moved, uint64_t keep_bytes);
  void Replay(Index index, const LogGroup::Action& action, std::span<const MovedKeys> moved);
  // Changes the limits, after a change to the amount of memory or to the geometry.
  void SetLimits(const Limits& limits);
  // The next generation cuts its segments by this geometry.
  void SetGeometry(const Geometry& geometry) { geometry_.Set(geometry); }

  // These three call Staging under the lock. `moved` is none if the moves were too large to read.
  void BeginStaging();
  void Stage(const Batch& batch, const std::optional<std::vector<MovedKeys>>& moved,
             Urgency urgency);
  std::unique_ptr<const Staging::Staged> EndStaging();

  // Hands over the full groups, to be written. With `all`, seals the open group first.
  Groups TakeGroups(bool all);
  // Starts a new generation. Returns the frozen one, and puts its unwritten groups in `groups`.
  std::shared_ptr<const Generation> Freeze(Groups& groups);
  // Installs new trees, and drops the frozen generation. Given null, queries throw ESTALE.
  void Publish(std::shared_ptr<const Version> version);

  // The calls in this paragraph take no lock.
  uint64_t batches() const { return batches_; }
  size_t full_groups() const { return full_groups_; }
  // The size of the groups that TakeGroups has yet to take, the open one included.
  uint64_t waiting_log_bytes() const { return waiting_log_bytes_; }
  const Staging& staging() const { return staging_; }
  bool torn() const { return torn_; }
  // How full the active generation is. A checkpoint is due at 1, and batches wait at 2.
  double fullness() const { return fullness_; }
  bool checkpointing() const { return checkpointing_; }

  bool empty() const;
  Counts counts() const;

 private:
  // The staged, the active and the frozen buffer. The first and the last may be null.
  std::array<const RootBuffer*, 3> BuffersOf(Index index) const REQUIRES(mutex_);
  void RequireWhole() const;
  template <typename Change>
  void TearUnlessFinished(const Change& change) REQUIRES(mutex_);
  void Seal() REQUIRES(mutex_);
  Groups TakeSealed() REQUIRES(mutex_);
  void Measure() REQUIRES(mutex_);

  Allocator& allocator_;
  Binder& binder_;
  LiveGeometry geometry_;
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
  Counts counts_ GUARDED_BY(mutex_);  // Without the counts of the active generation.
};

}  // namespace epsfs
