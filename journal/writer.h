// Every batch enters the store here. The Writer reads the keys that the batch moves, waits until
// the log and the volume have room, applies the batch to the live state, and tells Background.
#pragma once

#include "journal/memory/live_state.h"
#include "journal/memory/sweeper.h"
#include "journal/no_wait.h"

namespace epsfs {

struct Engine;

// Thread-safe: batches are applied one at a time. store.h describes the calls of the same names.
class Writer {
 public:
  explicit Writer(Engine& engine);

  void Apply(const Batch& batch, Urgency urgency);
  void Atomically(const std::function<void()>& work);
  void RequireRoom(uint64_t bytes);
  // Throws EROFS unless a batch could be applied.
  void RequireOpen() const;
  // Drains deletes, and makes the last checkpoint.
  void Close();
  bool IsOpen() const;
  bool closed() const { return closed_; }

 private:
  // Throws WouldWait. The wait is to run `work` under the write lock, unless the store has closed.
  [[noreturn]] void Refuse(WouldWait::For what, std::function<bool()> work) const;
  // Called when another thread holds the write lock.
  void BeforeWaitingForLock() const;
  void SweepBefore(const Batch& batch);
  void Admit(const Batch& batch, std::span<const MovedKeys> moved, Urgency urgency) const;
  // Has the allocator load the space that a commit will need once the batch is applied. With
  // `refuse`, throws WouldWait rather than read a page.
  void ProveSpaceFor(const Batch& batch, bool refuse) const;
  // Tells Background. If that means a commit, the commit is left for the end of `tries`.
  void NoteApplied(const Batch& batch, Tries* tries) const noexcept;
  // Makes the checkpoint or the room that `outcome` asks for. False if there is still no room.
  bool MakeRoomAfter(LiveState::Outcome outcome, uint64_t bytes) const;
  // Calls LiveState::Apply or ApplyUnlogged, and stops the device if that tears the state.
  template <typename Call>
  LiveState::Outcome StopIfTorn(const Call& call) const;
  void AdmitWithLargeMove(const Batch& batch, Urgency urgency) const;
  [[noreturn]] void FailFull() const;

  Engine& engine_;
  Sweeper sweeper_;  // Used under the engine's write_mutex.
  std::atomic<bool> closed_;
};

}  // namespace epsfs
