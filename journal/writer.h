// The one way in for batches: it reads their moves, waits for room, and applies them one at a time.
#pragma once

#include <optional>

#include "journal/admission.h"
#include "journal/background.h"
#include "journal/reader.h"

namespace epsfs {

// Thread-safe. The calls are those of Store.
class Writer {
 public:
  struct Parts {
    FailStopDevice& device;
    const Environment& environment;
    const Medium& medium;
    const Geometry& geometry;
    const Limits& limits;
    Contents& contents;
    Reader& reader;
    Checkpointer& checkpointer;
    Admission& admission;
    Background& background;
    Mutex&
        mutex;  // Held while a batch is applied, so that nothing changes what its moves have read.
  };

  explicit Writer(const Parts& parts) : parts_(parts), closed_(!parts.device.writable()) {}

  void Apply(const Batch& batch, Urgency urgency);
  void Atomically(const std::function<void()>& work);
  void RequireRoom(uint64_t bytes);
  // Throws EROFS unless a batch could be applied.
  void RequireOpen() const;
  // Drains deletes, and makes the last checkpoint.
  void Close();
  bool closed() const { return closed_; }

 private:
  struct DraftState {
    Urgency urgency = Urgency::kFree;  // The least of its batches'.
    uint64_t bytes = 0;
    bool torn = false;  // It holds a part of a batch.
  };

  // None if they weigh more than a batch may.
  std::optional<std::vector<Moved>> ReadMoves(const Batch& batch) const;
  void Admit(const Batch& batch, std::span<Moved> moved, Urgency urgency) const;
  // Calls Contents::Apply or ApplyUnlogged, and stops the device if that tears the contents.
  template <typename Call>
  Contents::Outcome StopIfTorn(const Call& call) const;
  void AdmitWithLargeMove(const Batch& batch, Urgency urgency) const;
  void AddToDraft(const Batch& batch, Urgency urgency) REQUIRES(parts_.mutex);
  void RequireFits(const DraftState& draft) const;
  [[noreturn]] void FailFull() const;

  const Parts parts_;
  std::atomic<bool> closed_;
  std::optional<DraftState> draft_ GUARDED_BY(parts_.mutex);
};

}  // namespace epsfs
