// Decides whether a batch has room, and makes room when it has not.
//
// A batch reserves the most that a checkpoint could need for it before it is accepted, so nothing
// that was accepted ever fails for lack of space. storage/space/reserves.h says how much must be
// left.
#pragma once

#include <optional>
#include <tuple>

#include "journal/checkpoint/checkpointer.h"
#include "journal/store.h"

namespace epsfs {

// Thread-safe.
class Admission {
 public:
  struct Parts {
    Clock& clock;
    Allocator& allocator;
    LiveState& state;
    Checkpointer& checkpointer;
    Retirement& retirement;
  };

  Admission(const Parts& parts, const Geometry& geometry)
      : parts_(parts), geometry_(geometry), reserves_(geometry) {}

  // What must stay available after a batch. `last_resort` is for once MakeRoom has failed.
  uint64_t KeepBytes(Urgency urgency, bool last_resort = false) const;
  // Checkpoints and drains the trees, ever harder, until that many bytes are available. False if
  // all has been tried.
  bool MakeRoom(uint64_t bytes);
  SpaceReport Report() const;

 private:
  // All that the outcome of MakeRoom depends on: the count of batches, the bytes available and the
  // newest snapshot.
  using Situation = std::tuple<uint64_t, uint64_t, CheckpointNumber>;

  bool HasRoom(uint64_t bytes);
  bool DrainUntilRoom(Drain drain, uint64_t bytes);
  Situation situation() const;

  const Parts parts_;
  const Geometry geometry_;
  const Reserves reserves_;
  Mutex mutex_;
  std::optional<Situation> exhausted_ GUARDED_BY(mutex_);  // When MakeRoom last failed.
};

}  // namespace epsfs
