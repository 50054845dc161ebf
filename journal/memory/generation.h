// A generation is all that was applied between the starts of two checkpoints: a root buffer for
// each tree, the space reserved to write them, and a stretch of the log.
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

  // `moved` has the keys of the batch's moves.
  Cost CostOf(const Batch& batch, std::span<const MovedKeys> moved) const;
  // The caller has reserved its cost. Late binding may take `spare_log_bytes` beyond that. It
  // cannot be taken back: if it throws, the generation and the group hold a part of the batch.
  void Apply(const Batch& batch, std::span<const MovedKeys> moved, LogGroup& log, Binder& binder,
             uint64_t spare_log_bytes);
  // Applies a record of the log, and reserves its space whatever is left. For a move, `moved` has
  // its keys.
  void Replay(Index index, const LogGroup::Action& action, std::span<const MovedKeys> moved);
  void NoteSealed(const LogGroup& group);

  const RootBuffer& buffer(Index index) const { return buffers_[index]; }
  Reservation& reservation() const { return *reservation_; }
  bool empty() const;
  RootBuffer::Tally tally() const;
  // Of its sealed groups.
  uint64_t log_bytes() const { return log_bytes_; }
  // What recovery might have to read beyond the log: the bytes bound and moved.
  uint64_t indirect_bytes() const { return indirect_bytes_; }
  // The searches of a root buffer that replaying its sealed groups and its moves would take.
  uint64_t replay_steps() const { return replay_steps_; }

 private:
  uint64_t SpaceFor(const MovedKeys& moved) const;
  void ApplyMove(const MovedKeys& moved, LogGroup& log);
  // Returns how much more of the log that took.
  uint64_t BindLate(Index index, const Batch::LateBind& run, LogGroup& log, Binder& binder,
                    uint64_t spare_log_bytes);
  void ReturnReleasedSpace();

  const uint64_t segment_bytes_;
  PerIndex<RootBuffer> buffers_;
  const std::shared_ptr<Reservation> reservation_;
  uint64_t returned_bytes_ = 0;  // How much of the buffers' released bytes has been dealt with.
  uint64_t rebound_messages_ = 0;
  uint64_t log_bytes_ = 0;
  uint64_t indirect_bytes_ = 0;
  uint64_t replay_steps_ = 0;
};

}  // namespace epsfs
