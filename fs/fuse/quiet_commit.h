// Commits soon after changes stop. On most FUSE mounts sync(2) never reaches the daemon, so this is
// what keeps "copy, sync, power off" from losing a whole commit interval.
#pragma once

#include <atomic>
#include <functional>

#include "base/executor.h"

namespace epsfs::fuse {

// Thread-safe.
class QuietCommit {
 public:
  // Calls `commit`, which must not throw, one to two times `quiet` after the last change.
  QuietCommit(const Environment& environment, Duration quiet, std::function<void()> commit);

  void NoteChange();
  void Stop() { job_.Stop(); }

 private:
  enum class State : uint8_t { kClean, kChanging, kSettling };

  void Look();

  const Duration quiet_;
  const std::function<void()> commit_;
  std::atomic<State> state_ = State::kClean;
  Job job_;
};

}  // namespace epsfs::fuse
