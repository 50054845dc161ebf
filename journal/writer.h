// The one way in for batches: it reads their moves, waits for room, and applies them one at a time.
#pragma once

#include "journal/background.h"
#include "journal/space/admission.h"
#include "journal/store_reader.h"

namespace epsfs {

// Thread-safe. The calls are those of Store.
class Writer {
 public:
  struct Parts {
    FailStopDevice& device;
    const Environment& environment;
    Medium medium;
    const Geometry& geometry;
    const Limits& limits;
    LiveState& state;
    const StoreReader& reader;
    Checkpointer& checkpointer;
    Admission& admission;
    Background& background;
    // Held while a batch is applied, so that nothing changes the keys that its moves have read.
    Mutex& mutex;
  };

  explicit Writer(const Parts& parts) : parts_(parts), closed_(!parts.device.writable()) {}

  void Apply(const Batch& batch, Urgency urgency);
  void Atomically(const std::function<void()>& work);
  void RequireRoom(uint64_t bytes);
  // Throws EROFS unless a batch could be applied.
  void RequireOpen() const;
  // Drains deletes, and makes the last checkpoint.
  void Close();
  bool IsOpen() const { return !closed_ && parts_.device.writable(); }
  bool closed() const { return closed_; }

 private:
  void Admit(const Batch& batch, std::span<const MovedKeys> moved, Urgency urgency) const;
  // Calls LiveState::Apply or ApplyUnlogged, and stops the device if that tears the state.
  template <typename Call>
  LiveState::Outcome StopIfTorn(const Call& call) const;
  void AdmitWithLargeMove(const Batch& batch, Urgency urgency) const;
  [[noreturn]] void FailFull() const;

  const Parts parts_;
  std::atomic<bool> closed_;
};

}  // namespace epsfs
