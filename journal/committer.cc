#include "journal/committer.h"

namespace epsfs {

Committer::Committer(FailStopDevice& device, const Superblock& superblock, LogPosition end,
                     Contents& contents, Binder& binder, bool logged)
    : device_(device),
      contents_(contents),
      binder_(binder),
      log_bytes_(superblock.geometry.log_bytes),
      logged_(logged),
      log_(device, superblock),
      end_(end),
      durable_offset_(end.offset) {}

// A group that is lost here would leave a gap in the log, so nothing may be written after it.
void Committer::Write(const Contents::Groups& groups) {
  if (groups.sealed.empty()) return;
  try {
    // The bindings carry checksums, so their segments need no flush of their own before them.
    binder_.BindAll();
    if (!logged_) return;
    for (const LogGroup& group : groups.sealed) {
      raw_.clear();
      group.Encode(raw_);
      const LogPosition start = std::exchange(end_, log_.Write(end_, durable_offset_, raw_));
      wraps_ += (end_.offset / log_bytes_) - (start.offset / log_bytes_);
      ++groups_;
    }
  } catch (const std::exception& error) {
    device_.Stop(error.what());
    throw;
  }
}

void Committer::WriteFullGroups() {
  const Lock lock(mutex_);
  Write(contents_.TakeGroups(false));
}

void Committer::Sync() {
  const uint64_t wanted = contents_.batches();
  if (durable_batches_ >= wanted) return;
  const Lock lock(mutex_);
  if (durable_batches_ >= wanted) return;
  const Contents::Groups groups = contents_.TakeGroups(true);
  Write(groups);
  device_.Flush();
  durable_offset_ = end_.offset;
  durable_batches_ = groups.batches;
}

Committer::Cut Committer::Freeze() {
  const Lock lock(mutex_);
  // A commit that failed while this waited has taken its groups, and left their segments unbound.
  device_.RequireWritable(EIO);
  Contents::Groups groups;
  std::shared_ptr<const Generation> generation = contents_.Freeze(groups);
  Write(groups);
  return {.generation = std::move(generation), .end = end_, .batches = groups.batches};
}

// It takes no lock, so as not to wait for a commit.
void Committer::NoteDurable(const Cut& cut) {
  uint64_t known = durable_batches_;
  while (known < cut.batches && !durable_batches_.compare_exchange_weak(known, cut.batches)) {
  }
}

}  // namespace epsfs
