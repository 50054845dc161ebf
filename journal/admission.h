// Space admission. A batch reserves the most that it can need before it is accepted, so nothing
// that was accepted ever fails for space. What is held back from batches, from the bottom up:
//
//   the overhead of two checkpoints        so that a checkpoint, and so replay, always succeeds
//   the largest step of a flush            so that deletes can always reach the leaves
//   a margin that only deletes may use
//   a margin that growth may not use
//   what has been set aside                for writes that the layer above has promised room to
#pragma once

#include <optional>
#include <tuple>

#include "journal/checkpoint.h"
#include "journal/store.h"

namespace epsfs {

// Thread-safe.
class Admission {
 public:
  Admission(const Geometry& geometry, const Environment& environment, Allocator& allocator,
            Contents& contents, Checkpointer& checkpointer, Retirement& retirement);

  // What must stay available after a batch.
  uint64_t KeepBytes(Urgency urgency) const;
  // The same, once there is nothing left to reclaim.
  uint64_t LastResortKeepBytes(Urgency urgency) const;

  // Checkpoints and drains the trees, ever harder, until that much is available. False if all has
  // been tried.
  bool MakeRoom(uint64_t bytes);

  SpaceReport Report() const;

 private:
  // Batches applied, bytes available and the newest snapshot: all that a drain's outcome depends
  // on.
  using State = std::tuple<uint64_t, uint64_t, CheckpointNumber>;

  uint64_t HeldBackBytes(Urgency urgency) const;
  bool HasRoom(uint64_t bytes);
  bool DrainUntilRoom(Drain drain, uint64_t bytes);
  State state() const;

  const Geometry geometry_;
  Clock& clock_;
  Allocator& allocator_;
  Contents& contents_;
  Checkpointer& checkpointer_;
  Retirement& retirement_;
  Mutex mutex_;
  std::optional<State> exhausted_ GUARDED_BY(mutex_);  // When all was last tried in vain.
};

}  // namespace epsfs
