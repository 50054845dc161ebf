#include "fs/fuse/quiet_commit.h"

#include <utility>

namespace epsfs::fuse {

QuietCommit::QuietCommit(const Environment& environment, Duration quiet,
                         std::function<void()> commit)
    : quiet_(quiet), commit_(std::move(commit)), job_(environment, [this] { Look(); }) {}

void QuietCommit::NoteChange() {
  if (state_.exchange(State::kChanging) == State::kClean) job_.Schedule(quiet_);
}

void QuietCommit::Look() {
  if (State expected = State::kSettling; state_.compare_exchange_strong(expected, State::kClean)) {
    commit_();
  } else {
    state_ = State::kSettling;
    job_.Schedule(quiet_);
  }
}

}  // namespace epsfs::fuse
