#include "tests/crash/history.h"

#include <gtest/gtest.h>

#include "zones/keys.h"
#include "zones/records.h"

namespace epsfs {

Answer History::Add(const Action& action, Duration now) {
  Answer answer = latest_.Perform(action);
  if (answer.error != 0 || action.verb == Verb::kRead) return answer;
  pending_.push_back({.action = action, .number = actions_++, .finished = now});
  if (action.verb == Verb::kCreateTemporary) pending_.back().temporary = answer.attributes->number;
  return answer;
}

void History::AddAtomically(std::span<const Action> actions, Duration now) {
  const size_t first = pending_.size();
  for (const Action& action : actions) Add(action, now);
  for (size_t i = first + 1; i < pending_.size(); ++i) pending_[i].tied_to_previous = true;
}

void History::MarkDurable(Duration until) {
  for (; !pending_.empty() && pending_.front().finished <= until; pending_.pop_front()) {
    durable_.Perform(pending_.front().action);
  }
}

void History::MarkFirstDurable(uint64_t count) {
  for (; !pending_.empty() && pending_.front().number < count; pending_.pop_front()) {
    durable_.Perform(pending_.front().action);
  }
}

void History::EndJump(bool made) {
  if (made) latest_ = std::move(*jump_);
  jump_.reset();
  latest_.Remount();
  durable_ = latest_;
}

// Only one prefix has to be tried. Whatever changes the visible tree leaves its time in some inode,
// and all that a nameless file leaves behind is that its number has been used.
size_t History::Reconcile(Volume& volume) {
  Timestamp last_change;
  const std::string found = Dump([&](const Action& action) {
    Answer answer = Perform(volume, action);
    if (answer.attributes) last_change = std::max(last_change, answer.attributes->changed);
    return answer;
  });
  std::string census;
  volume.store().reader().Get(Index::kMetadata, kCensusKey, census);
  const InodeNumber next_inode{DecodeCensus(census).next_inode};

  if (jump_) EndJump(found == jump_->Dump() && next_inode == jump_->next_inode());
  size_t kept = pending_.size();
  for (; kept > 0; --kept) {
    const Pending& last = pending_[kept - 1];
    if (last.action.time <= last_change) break;
    if (last.temporary != kNoInode && last.temporary < next_inode) break;
  }
  while (kept < pending_.size() && pending_[kept].tied_to_previous) ++kept;
  const size_t lost = pending_.size() - kept;
  pending_.resize(kept);
  MarkDurable();
  durable_.Remount();
  if (lost == 0) {
    latest_.Remount();
  } else {
    latest_ = durable_;
  }
  EXPECT_EQ(found, latest_.Dump()) << "the volume is no prefix that covers what was durable";
  return lost;
}

}  // namespace epsfs
