// A generation holds the batches that were applied between the starts of two checkpoints: a root
// buffer for each index, and the space that is reserved for checkpointing them. It also measures
// how much work recovery would have, from which LiveState decides when a checkpoint is due.
#pragma once

#include <memory>

#include "journal/memory/move.h"
#include "journal/memory/root_buffer.h"

namespace epsfs {

// Not thread-safe, but any number of threads may read one that has stopped changing.
class Generation {
 public:
  struct Cost {
    uint64_t space_bytes = 0;
    uint64_t log_bytes = 0;
  };

  Generation(Allocator& allocator, const Geometry& geometry);

  // The most that the batch can take of the volume and of the log. `moved` is from ReadMoves.
  Cost CostOf(const Batch& batch, std::span<const MovedKeys> moved) const;
  // Adds the batch to the root buffers and to `log`. The caller has reserved the batch's cost, and
  // late binding may take `spare_log_bytes` more. If this throws, a part of the batch stays.
  void Apply(const Batch& batch, std::span<const MovedKeys> moved, LogGroup& log, Binder& binder,
             uint64_t spare_log_bytes);
  // Applies one record during recovery, and reserves its space even if the volume is full. For a
  // move, `moved` has the keys.
  void Replay(Index index, const LogGroup::Action& action, std::span<const MovedKeys> moved);
  void NoteSealed(const LogGroup& group);

  const RootBuffer& buffer(Index index) const { return buffers_[index]; }
  Reservation& reservation() const { return *reservation_; }
  bool empty() const;
  RootBuffer::Tally tally() const;
  // How much of the log the generation's sealed groups take.
  uint64_t log_bytes() const { return log_bytes_; }
  // What recovery might have to read beyond the log: the bytes bound and moved.
  uint64_t indirect_bytes() const { return indirect_bytes_; }
  // How many searches of a root buffer it would take to replay the sealed groups and the moves.
  uint64_t replay_steps() const { return replay_steps_; }

 private:
  uint64_t SpaceFor(const MovedKeys& moved) const;
  void ApplyMove(const MovedKeys& moved, LogGroup& log);
  // Binds the run late if it can, and returns how much of `spare_log_bytes` that took.
  uint64_t BindLate(Index index, const Batch::LateBind& run, LogGroup& log, Binder& binder,
                    uint64_t spare_log_bytes);
  // Binds segments above the last rangecast, and has them written. `packed` may be null.
  void Bind(Index index, std::span<const SegmentRef> segments,
            const std::shared_ptr<const PackedSegments>& packed, LogGroup& log, Binder& binder);
  void ReturnReleasedSpace();

  const uint64_t segment_bytes_;
  PerIndex<RootBuffer> buffers_;
  const std::shared_ptr<Reservation> reservation_;
  uint64_t returned_bytes_ = 0;  // The part of Tally::released_bytes that has been accounted for.
  uint64_t rebound_messages_ = 0;
  uint64_t log_bytes_ = 0;
  uint64_t indirect_bytes_ = 0;
  uint64_t replay_steps_ = 0;
};

}  // namespace epsfs
