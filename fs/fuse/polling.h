// Decides whether a serving thread polls for its next request before it sleeps.
//
// A thread that is polling need not be woken, which saves the next caller more time than most
// requests take. But a poll that finds nothing has wasted a CPU. So the thread polls for as long as
// polls find requests, and half as often after each poll that finds none.
#pragma once

#include <algorithm>

namespace epsfs::fuse {

// Not thread-safe.
class Polling {
 public:
  // Call this once for each wait. If it returns true, poll, and then call NoteOutcome.
  bool IsDue() {
    if (waits_to_skip_ == 0) return true;
    --waits_to_skip_;
    return false;
  }

  void NoteOutcome(bool found_request) {
    failures_ = found_request ? failures_ / 2 : std::min(failures_ + 1, kMostFailures);
    if (!found_request) waits_to_skip_ = (1 << failures_) - 2;
  }

 private:
  static constexpr int kMostFailures = 7;

  int failures_ = 0;
  int waits_to_skip_ = 0;
};

}  // namespace epsfs::fuse
