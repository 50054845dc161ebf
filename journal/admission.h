// Space admission. A batch reserves the most that it can need before it is accepted, so nothing
// that was accepted ever fails for space. What is held back from batches, from the bottom up:
//
//   the overhead of two checkpoints        so that a checkpoint, and so replay, always succeeds
//   the largest step of a flush            so that deletes can always reach the leaves
//   a margin that only deletes may use
//   a margin that growth may not use
//   what has been set aside                for writes that the layer above has promised room to
#pragma once

#include <atomic>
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

  void SetAside(uint64_t bytes) { set_aside_bytes_ = bytes; }

  SpaceReport Report() const;

 private:
  uint64_t HeldBackBytes(Urgency urgency) const;
  bool HasRoom(uint64_t bytes);

  const Geometry geometry_;
  Clock& clock_;
  Allocator& allocator_;
  Contents& contents_;
  Checkpointer& checkpointer_;
  Retirement& retirement_;
  std::atomic<uint64_t> set_aside_bytes_ = 0;
};

}  // namespace epsfs
