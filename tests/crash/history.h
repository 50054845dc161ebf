// The actions that a volume has accepted, and which of them it has promised to keep through a
// crash.
#pragma once

#include <deque>

#include "tests/fs/model.h"

namespace epsfs {

// Whether a full volume must accept the action.
inline bool FreesSpace(const Action& action, const Model& model) {
  if (action.verb == Verb::kTruncate) {
    return action.offset < model.nodes().at(action.inode).attributes.size_bytes;
  }
  return action.verb == Verb::kUnlink || action.verb == Verb::kRemoveDirectory ||
         action.verb == Verb::kPunchHole || action.verb == Verb::kRemoveXattr;
}

class History {
 public:
  explicit History(const Attributes& root) : latest_(root), durable_(root) {}

  // Adds an action that the volume finished at `now`, and returns what it should have answered.
  // Each action's time must be later than the last one's.
  Answer Add(const Action& action, Duration now);
  // Adds actions that must survive a crash all together, or not at all.
  void AddAtomically(std::span<const Action> actions, Duration now);
  // Every action that was finished by then must survive a crash.
  void MarkDurable(Duration until = Duration::max());

  // How many changes have ever been added.
  uint64_t actions() const { return actions_; }
  // The actions that had been added when actions() was `count` must survive a crash.
  void MarkFirstDurable(uint64_t count);

  // Says that, with every action durable, the volume may become the given state at any moment.
  void ExpectJumpTo(const Model& state) { jump_ = state; }
  void EndJump(bool made);

  // Fails the test unless the recovered volume equals a prefix of the actions that covers the
  // durable ones. Goes on from that prefix, and returns how many actions were lost.
  size_t Reconcile(Volume& volume);

  Model& latest() { return latest_; }

 private:
  struct Pending {
    Action action;
    uint64_t number = 0;
    Duration finished;
    InodeNumber temporary = kNoInode;  // The nameless file that it made.
    bool tied_to_previous = false;
  };

  uint64_t actions_ = 0;
  Model latest_;
  Model durable_;
  std::optional<Model> jump_;
  std::deque<Pending> pending_;  // What `durable_` lacks.
};

}  // namespace epsfs
