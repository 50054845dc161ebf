// A second caller in the simulator, which calls fsync now and then while the first goes on.
#pragma once

#include "base/error.h"
#include "base/executor.h"
#include "tests/crash/history.h"
#include "tests/support/seeds.h"

namespace epsfs {

// Runs from its construction until its destruction, or until a sync fails.
class Syncer {
 public:
  Syncer(const Environment& environment, Volume& volume, History& history, Random& random)
      : volume_(volume),
        history_(history),
        random_(random),
        most_pause_ms_(uint64_t{4} << random.Below(10)),
        job_(environment, [this] { Sync(); }) {
    job_.Schedule(NextPause());
  }

  bool syncing() const { return syncing_; }

 private:
  Duration NextPause() { return std::chrono::milliseconds(random_.Between(1, most_pause_ms_)); }

  void Sync() {
    const uint64_t finished = history_.actions();
    syncing_ = true;
    try {
      volume_.Sync();
    } catch (const Error&) {
      return;  // The power has gone.
    }
    syncing_ = false;
    history_.MarkFirstDurable(finished);
    job_.Schedule(NextPause());
  }

  Volume& volume_;
  History& history_;
  Random& random_;
  const uint64_t most_pause_ms_;
  bool syncing_ = false;  // It stays set once a sync has failed.
  Job job_;
};

}  // namespace epsfs
