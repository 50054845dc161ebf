// Several callers in the simulator, who act on one tree at once.
//
// An operation drops the volume's lock whenever it has to wait, and then starts again. So calls
// overtake each other, and yet their answers must be those of some order of them. A change that
// succeeds reads the wall clock in its last try, under the lock, even a rename that has nothing to
// do. A Crowd is that clock, and so learns the order of the changes. Each other call must fit in
// somewhere between them.
#pragma once

#include <functional>
#include <span>
#include <vector>

#include "tests/crash/history.h"
#include "tests/crash/interleaver.h"
#include "tests/fs/test_volume.h"
#include "tests/fs/workload.h"

namespace epsfs {

class Crowd final : public Clock {
 public:
  struct Call {
    Action action;
    Answer answer;
    bool timed = false;  // The call has read the wall clock.
  };

  struct Pin {
    Action take;
    Action release;
  };

  Crowd(SetClock& clock, Interleaver& threads) : clock_(clock), threads_(threads) {}

  Timestamp WallTime() const override;
  Duration Now() const override { return clock_.Now(); }
  void Sleep(Duration duration) override { clock_.Sleep(duration); }

  // Makes up `count` actions, each of which is a single call.
  static std::vector<Action> MakeUp(Workload& workload, const Model& model, size_t count);
  // The pins that keep the actions' inodes from vanishing under them, as the kernel's do.
  static std::vector<Pin> PinsFor(std::span<const Action> actions, const Model& model);

  // Performs each action on a thread of its own, and `other` on one more.
  std::vector<Call> Perform(Volume& volume, std::span<const Action> actions,
                            const std::function<void()>& other);
  // Adds the calls to the history in the order in which they took effect, and fails the test if no
  // order explains their answers. Returns whether that order differs from the given one.
  bool AddTo(History& history, std::vector<Call> calls) const;

 private:
  SetClock& clock_;
  Interleaver& threads_;
  mutable const Call* last_timed_ = nullptr;
};

}  // namespace epsfs
