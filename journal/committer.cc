#include "journal/committer.h"

#include <boost/scope_exit.hpp>

#include "base/memory.h"

namespace epsfs {

Committer::Committer(const Parts& parts, const Superblock& superblock, bool logged)
    : parts_(parts), logged_(logged), log_(parts.throttle.urgent(), superblock) {}

void Committer::StartAt(LogPosition end) {
  const Lock lock(mutex_);
  end_ = end;
  durable_offset_ = end.offset;
}

void Committer::ResizeLog(uint64_t bytes) {
  const Lock lock(mutex_);
  log_.Resize(bytes);
}

// A group that is lost here would leave a gap in the log, so nothing may be written after it.
void Committer::Write(const LiveState::Groups& groups) {
  if (groups.sealed.empty()) return;
  writing_bytes_ = groups.bytes;
  try {
    // Pointers carry checksums, so bound segments need no device flush before their group.
    parts_.binder.BindAll();
    for (const LogGroup& group : groups.sealed) {
      if (!logged_) break;
      const LogPosition start = end_;
      end_ = RetryAllocation([&]() REQUIRES(mutex_) {
        raw_.clear();
        group.Encode(raw_);
        return log_.Write(start, durable_offset_, raw_);
      });
      wraps_ += (end_.offset / log_.size_bytes()) - (start.offset / log_.size_bytes());
      ++groups_;
    }
  } catch (const std::exception& error) {
    parts_.device.Stop(error);
    throw;
  }
  writing_bytes_ = 0;
}

uint64_t Committer::unwritten_bytes() const {
  return parts_.state.waiting_log_bytes() + writing_bytes_ + parts_.binder.unwritten_bytes();
}

void Committer::WriteGroups(bool all) {
  const Lock lock(mutex_);
  parts_.device.RequireWritable(EIO);
  Write(parts_.state.TakeGroups(all));
}

// Queueing for `mutex_` would not do: a caller whose batches are durable could then wait behind one
// that starts the next commit.
bool Committer::TakeTurn(uint64_t batches) {
  Lock lock(turn_mutex_);
  while (committing_ && durable_batches_ < batches) lock.Wait(turn_ended_);
  if (durable_batches_ >= batches) return false;
  committing_ = true;
  return true;
}

void Committer::EndTurn() noexcept {
  {
    const Lock lock(turn_mutex_);
    committing_ = false;
  }
  turn_ended_.notify_all();
}

void Committer::Sync() {
  const uint64_t wanted = parts_.state.batches();
  if (durable_batches_ >= wanted || !TakeTurn(wanted)) return;
  BOOST_SCOPE_EXIT_ALL(&) { EndTurn(); };
  const Lock lock(mutex_);
  if (durable_batches_ >= wanted) return;
  const LiveState::Groups groups = parts_.state.TakeGroups(true);
  Write(groups);
  parts_.throttle.urgent().Flush();
  durable_offset_ = end_.offset;
  durable_batches_ = groups.batches;
  parts_.marker.NoteDurable(durable_offset_);
}

void Committer::SyncAndStop(const std::exception& cause) noexcept {
  try {
    if (logged_ && parts_.device.writable()) Sync();
  } catch (const std::exception&) {
    // Every later Sync reports that the accepted batches are lost.
  }
  parts_.marker.WriteMark();
  parts_.device.Stop(cause);
}

Committer::Cut Committer::Freeze() {
  const Lock lock(mutex_);
  // A commit may have failed while this call waited for the lock, and left segments unbound.
  parts_.device.RequireWritable(EIO);
  LiveState::Groups groups;
  std::shared_ptr<const Generation> generation = parts_.state.Freeze(groups);
  Write(groups);
  return {.generation = std::move(generation), .end = end_, .batches = groups.batches};
}

// This takes no lock, so that a checkpoint does not wait for a commit.
void Committer::NoteDurable(const Cut& cut) {
  uint64_t known = durable_batches_;
  while (known < cut.batches && !durable_batches_.compare_exchange_weak(known, cut.batches)) {
  }
}

}  // namespace epsfs
