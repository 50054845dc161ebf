// Decides whether a batch has room, and makes room if not. Before a batch is accepted, it reserves
// the most that a checkpoint could need for it, so an accepted batch never fails for lack of space.
// storage/space/reserves.h says how much must be left over.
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

  Admission(const Parts& parts, const LiveGeometry& geometry)
      : parts_(parts), geometry_(geometry) {}

  // The space that must stay available after a batch. Pass `last_resort` once MakeRoom has failed.
  uint64_t KeepBytes(Urgency urgency, bool last_resort = false) const;
  // Checkpoints, drains deletes, and then flushes ever smaller buffers, until `bytes` are
  // available. False if there is still too little.
  bool MakeRoom(uint64_t bytes);
  SpaceReport Report() const;

 private:
  // All that MakeRoom's outcome depends on: batches so far, available bytes, the newest snapshot.
  using Situation = std::tuple<uint64_t, uint64_t, CheckpointNumber>;

  bool HasRoom(uint64_t bytes);
  bool DrainUntilRoom(Drain drain, uint64_t bytes);
  Situation situation() const;
  Reserves reserves() const { return Reserves(geometry_); }

  const Parts parts_;
  const LiveGeometry& geometry_;
  Mutex mutex_;
  std::optional<Situation> exhausted_ GUARDED_BY(mutex_);  // At MakeRoom's last failure.
};

}  // namespace epsfs
