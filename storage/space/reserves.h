// All of the policy for space: how much of a volume is held back, and who may use it.
//
// Nothing is overwritten in place, so even a delete must write before it frees anything. A full
// volume stays usable because each kind of work has to leave some space available, and the more a
// kind of work frees, the less it has to leave. From the last bytes of the volume upwards:
//
//   two checkpoints' overhead   So that a checkpoint, and so a mount, always succeeds.
//   the flush reserve           For moving messages down the tree, so deletes can reach the leaves.
//   a first cushion             Only for batches that delete or truncate.
//   a second cushion            Also for batches that take about as much as they free.
//   what is set aside           For the writes that fallocate has promised room to.
#pragma once

#include <algorithm>
#include <cstdint>

#include "storage/geometry.h"

namespace epsfs {

// How deep a batch may dig into the space that is held back.
enum class Urgency : uint8_t {
  kGrow,       // Adds data. It is refused first.
  kRearrange,  // Takes about as much as it frees: a rename, new attributes.
  kFree,       // Deletes or truncates.
};

// Every amount is in bytes. `set_aside` is Allocator::set_aside_bytes().
class Reserves {
 public:
  explicit Reserves(const Geometry& geometry) : geometry_(geometry) {}

  // What one checkpoint writes besides messages. Its crowns, catalog and space map take `roots`
  // bytes and are stored twice, and 128 KiB allow for their padding and growth.
  uint64_t CheckpointOverhead(uint64_t roots, bool has_snapshots) const {
    return (2 * roots) + (128 * kKiB) + (has_snapshots ? SnapshotOverhead() : 0);
  }
  // Deleting a snapshot can cut the space map into many more pieces.
  uint64_t SnapshotOverhead() const { return geometry_.volume_bytes / 8192; }
  // A reader can keep a checkpoint from freeing what it replaces, so two checkpoints must fit.
  static uint64_t ForCheckpoints(uint64_t overhead) { return 2 * overhead; }

  // What a batch must leave available, on top of ForCheckpoints.
  uint64_t LeftByBatch(Urgency urgency, uint64_t set_aside) const {
    if (urgency == Urgency::kFree) return flush_reserve();
    const uint64_t cushion = std::max(2 * geometry_.node_bytes, 128 * kKiB);
    return flush_reserve() + (urgency == Urgency::kGrow ? 2 * cushion : cushion) + set_aside;
  }
  // What a batch must leave once no flush can free more. A delete may then use most of the reserve.
  uint64_t LeftByBatchAsLastResort(Urgency urgency, uint64_t set_aside) const {
    return urgency == Urgency::kFree ? flush_reserve() / 4 : LeftByBatch(urgency, set_aside);
  }
  // Making room frees this much more than is needed, or every batch would need a checkpoint.
  uint64_t HeadroomAfterDraining() const { return 2 * geometry_.node_bytes; }

  // What a step of a flush must leave available, on top of one CheckpointOverhead. Padding and lost
  // compression can make a step cost space for good. So an ordinary step gets only the first half
  // of the flush reserve. Deletes on their way down get more, and a step that clearly frees space
  // gets all of it.
  uint64_t LeftByOrdinaryStep() const { return flush_reserve() / 2; }
  uint64_t LeftByStepWithDeletes() const { return flush_reserve() / 8; }
  // A step that replaces a part of a snapshot frees nothing by that, so it counts as growth.
  uint64_t LeftByStepOverSnapshot(uint64_t set_aside) const {
    return LeftByOrdinaryStep() + set_aside;
  }
  // If such a step also writes more than it frees, it may use only space that `df` shows as free.
  uint64_t LeftByStepThatCopiesSnapshot(uint64_t set_aside) const {
    return (2 * flush_reserve()) + set_aside;
  }

  // Deleted data keeps its space until the delete is drained to a leaf. These amounts of it call
  // for a drain: when the store is idle, before free space is reported, and in the next checkpoint.
  static uint64_t GarbageWorthDraining() { return 256 * kKiB; }
  uint64_t GarbageThatMisleads() const { return geometry_.volume_bytes / 128; }
  uint64_t GarbageThatIsUrgent() const { return geometry_.volume_bytes / 8; }

 private:
  // What the largest flush needs, from the crown down to a leaf of a tree that is stored twice.
  uint64_t flush_reserve() const { return (8 * geometry_.node_bytes) + kMiB; }

  Geometry geometry_;
};

}  // namespace epsfs
