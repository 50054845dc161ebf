#include "fs/operation.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "base/error.h"
#include "journal/memory/limits.h"
#include "zones/file_data.h"

namespace epsfs {
namespace {

// Zones merge once nothing has changed for this long.
constexpr Duration kIdleTime = std::chrono::seconds(1);
constexpr int64_t kRelativeAtimeSeconds = 24 * 60 * 60;

bool IsAtimeDue(const VolumeOptions& options, const Attributes& attributes, Timestamp now) {
  if (options.atime == AtimePolicy::kNever || attributes.accessed == now ||
      (attributes.is_directory() && !options.directory_atime)) {
    return false;
  }
  return options.atime == AtimePolicy::kStrict || attributes.accessed <= attributes.modified ||
         attributes.accessed <= attributes.changed ||
         attributes.accessed.seconds <= now.seconds - kRelativeAtimeSeconds;
}

}  // namespace

VolumeCore::VolumeCore(std::shared_ptr<Store> store, std::shared_ptr<const StoreReader> snapshot,
                       const Environment& environment, const VolumeOptions& options)
    : environment_(environment),
      options_(options),
      store_(std::move(store)),
      snapshot_(std::move(snapshot)),
      // A write that is not aligned touches one block more.
      atomic_write_bytes_(std::min(kMiB, (MaxBlocksPerBatch(*store_) - 1) * kFileBlockBytes)),
      state_{.zones = Zones(*store_, reader(), environment,
                            {.memory_bytes = MemoryShares(options.cache_bytes).inode_bytes,
                             .late_binding = options.late_binding,
                             .rangecast = options.rangecast}),
             .cookies = CookieTable(MemoryShares(options.cache_bytes).cookie_bytes)},
      merge_job_(environment, [this] { MergeIfIdle(); }) {}

std::unique_ptr<VolumeCore> VolumeCore::OpenSnapshot(std::string_view name) const {
  // A snapshot shares its volume's cache of nodes and segments, and needs memory only for inodes.
  const VolumeOptions own{.cache_bytes = options().cache_bytes / 16, .read_only = true};
  const std::shared_ptr<Store> borrowed(std::shared_ptr<void>(), store_.get());
  return std::make_unique<VolumeCore>(borrowed, store_->snapshots().Open(name), environment_, own);
}

void VolumeCore::Close() {
  merge_job_.Stop();
  Operation(*this, Intent::kRelease).zones().Close();
  // The last trim waits for the write turn, so the volume's lock must be free.
  if (!is_snapshot()) store_->Close();
}

VolumeOptions VolumeCore::options() const {
  const Lock lock(options_mutex_);
  return options_;
}

void VolumeCore::Reconfigure(const VolumeOptions& options) {
  const Operation operation(*this, Intent::kInspect);
  operation.zones().SetMemoryBytes(MemoryShares(options.cache_bytes).inode_bytes);
  operation.cookies().SetBudget(MemoryShares(options.cache_bytes).cookie_bytes);
  const Lock lock(options_mutex_);
  options_.cache_bytes = options.cache_bytes;
  options_.commit_interval = options.commit_interval;
  options_.discard = options.discard;
  options_.atime = options.atime;
  options_.directory_atime = options.directory_atime;
}

void VolumeCore::Sync() {
  syncs_.fetch_add(1, std::memory_order_relaxed);
  if (!is_snapshot()) store_->Sync();
}

// Merges one zone at a time, so that a new operation waits for one merge at most.
void VolumeCore::MergeIfIdle() {
  store_->Pace();
  Operate(*this, Intent::kInspect, [&](const Operation& operation) {
    state_.merge_scheduled = false;
    if (std::exchange(changes_at_tick_, state_.changes) != state_.changes) return;
    if (operation.zones().merges_pending()) operation.zones().MergeOne();
    if (operation.zones().merges_pending()) state_.merge_scheduled = merge_job_.Schedule();
  });
}

Operation::Operation(VolumeCore& volume, Intent intent, Tries* tries)
    : volume_(volume), tries_(tries) {
  // Inside Atomically, this thread holds the live volume's lock already.
  if (volume.is_snapshot() || !volume.store().IsStaging()) {
    if (intent == Intent::kChange && (tries == nullptr || tries->is_first())) volume.store().Pace();
    lock_.emplace(volume.mutex_);
  }
  no_wait_.emplace(lock_ && tries != nullptr && tries->may_refuse(), tries);
  if (intent == Intent::kRelease) return;
  zones().RequireOrphans();
  if (intent == Intent::kInspect) return;
  if (!zones().writable()) Fail(EROFS, "the volume is read-only");
  ++volume_.state_.changes;
  // This try may end in ENOSPC. A deleted file whose reclaim is parked must give its space first.
  if (zones().has_parked() && (!NoWait::active() || NoWait::found_no_room())) {
    zones().Unpark();
    Tidy();
    NoWait::NoteBatch();
  }
}

void WaitUnlocked(Tries& tries, const WouldWait& refusal) {
  const NoWait no_wait(false);
  try {
    tries.WaitFor(refusal);
  } catch (const std::exception&) {
    // The next try is the last, and meets the failure itself if that matters to it.
  }
}

void Operation::Tidy() noexcept {
  for (Tries tries;;) {
    try {
      const NoWait no_wait(lock_ && tries.may_refuse(), &tries);
      zones().Tidy();
      if (tries_ != nullptr) tries.PassWaitOnTo(*tries_);
      return;
    } catch (const WouldWait& refusal) {
      zones().Park();
      lock_.reset();
      if (tries_ != nullptr) tries_->GiveUpTurn();
      WaitUnlocked(tries, refusal);
      lock_.emplace(volume_.mutex_);
      zones().Unpark();
    }
  }
}

Operation::~Operation() {
  Tidy();
  if (zones().merges_pending() && !volume_.state_.merge_scheduled) {
    volume_.state_.merge_scheduled = volume_.merge_job_.Schedule(kIdleTime);
  }
}

Inode& Operation::GetDirectory(InodeNumber number) const {
  Inode& inode = Get(number);
  if (!inode.attributes().is_directory()) Fail(ENOTDIR, "inode {} is no directory", Raw(number));
  return inode;
}

Inode& Operation::GetFile(InodeNumber number) const {
  Inode& inode = Get(number);
  if (!inode.attributes().is_regular()) {
    Fail(inode.attributes().is_directory() ? EISDIR : EINVAL, "inode {} is no regular file",
         Raw(number));
  }
  return inode;
}

Inode& Operation::GetLiveDirectory(InodeNumber number) const {
  Inode& directory = GetDirectory(number);
  if (directory.orphan()) Fail(ENOENT, "directory {} has been removed", Raw(number));
  return directory;
}

Attributes Operation::Pin(const Inode& inode) const {
  if (!volume_.options_.read_only) inodes().Pin(inode.number());  // There nothing loses its name.
  return inode.attributes();
}

void Operation::NoteAccess(Inode& inode) const {
  const Timestamp now = Now();
  if (!IsAtimeDue(volume_.options_, inode.attributes(), now) || !zones().writable()) return;
  if (volume_.store().space().available_bytes == 0) return;  // A full store is slow to refuse.
  try {
    Transaction transaction(zones());
    transaction.Edit(inode).attributes.accessed = now;
    transaction.Apply(Urgency::kRearrange);
  } catch (const std::exception&) {
    // A read must not fail because its access time could not be saved.
  }
}

void MarkChanged(Transaction& transaction, Inode& inode, Timestamp now) {
  transaction.Edit(inode).attributes.changed = now;
}

void MarkModified(Transaction& transaction, Inode& inode, Timestamp now) {
  Attributes& attributes = transaction.Edit(inode).attributes;
  attributes.changed = now;
  attributes.modified = now;
}

}  // namespace epsfs
