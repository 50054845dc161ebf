#include "fs/fuse/adapter.h"

#include <fuse_lowlevel.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <iterator>
#include <new>
#include <system_error>

#include "base/error.h"
#include "fs/fuse/ring_loop.h"
#include "journal/memory/limits.h"

namespace epsfs::fuse {
namespace {

constexpr auto kTimeBetweenFullLines = std::chrono::minutes(1);
// With more space than this left, ENOSPC is about one request, such as a large fallocate.
constexpr uint64_t kNearlyNoBytes = 4 * kMiB;

bool IsLackOfMemory(const std::exception& failure) {
  // A thread fails to start with EAGAIN when there is no memory for its stack.
  const auto* system = dynamic_cast<const std::system_error*>(&failure);
  return dynamic_cast<const std::bad_alloc*>(&failure) != nullptr ||
         (system != nullptr && system->code() == std::errc::resource_unavailable_try_again);
}

}  // namespace

Adapter::Adapter(Volume& volume, const Environment& environment, AdapterOptions options,
                 const control::MountIdentity& identity)
    : volume_(volume),
      environment_(environment),
      options_(options),
      view_(volume),
      explicit_times_(environment.clock),
      control_(Commands(identity), getuid()),
      close_([this] {
        control_.Stop();
        volume_.Close();
      }) {
  LimitBuffers();
}

void Adapter::LimitBuffers() {
  buffers_.budget().SetLimit(MemoryShares(volume_.options().cache_bytes).buffer_bytes);
}

std::vector<control::Command> Adapter::Commands(const control::MountIdentity& identity) {
  const control::Hooks hooks{
      .taking_snapshot = [this] { AwaitWriteBacks(); },
      .snapshot_changed = [this](std::string_view name) { NoteSnapshotChange(name); },
      .remounted =
          [this](std::optional<bool> sync_changes) {
            options_ = {.sync_changes = sync_changes.value_or(options().sync_changes),
                        .reread_after_open = volume_.options().atime == AtimePolicy::kStrict};
            LimitBuffers();
          },
      .transport = [this] { return ring_ != nullptr ? "io_uring" : "/dev/fuse"; }};
  std::vector<control::Command> commands = control::VolumeCommands(volume_, hooks);
  std::ranges::move(control::MountCommands(volume_, identity, hooks), std::back_inserter(commands));
  return commands;
}

void Adapter::NoteSnapshotChange(std::string_view name) {
  const auto drop_entry = [&](NodeId directory, const std::string& entry) {
    fuse_lowlevel_notify_inval_entry(session_, directory, entry.c_str(), entry.size());
  };
  view_.CloseSnapshots();
  drop_entry(kSnapshotsNode, std::string(name));
  fuse_lowlevel_notify_inval_inode(session_, kSnapshotsNode, 0, 0);
  const std::vector<Snapshot> snapshots = volume_.snapshots().List();
  if (snapshots.empty() || snapshots.front().name == name)
    drop_entry(kRootNode, std::string(kSnapshotsName));
}

ssize_t Adapter::Send(int device, std::span<iovec> message) {
  if (IsReply(message)) Escort::BeforeReply();
  if (RingLoop* const ring = ring_) {
    if (IsReply(message) && ring->Answer(message)) return 0;
    if (AsksForPages(message) && !ring->HasRoomForPages()) {
      errno = ENOENT;  // libfuse would print any other error.
      return -1;
    }
  }
  return protocol_.Send(device, message.data(), static_cast<int>(message.size()));
}

void Adapter::AwaitWriteBacks() {
  backlog_.AwaitWriteBacks();
  if (RingLoop* const ring = ring_) ring->AwaitWriteBacks();
}

void Adapter::SyncIfRequired() {
  if (options().sync_changes) volume_.Sync();
}

int Adapter::Explain(const std::exception& failure) const noexcept {
  int code = IsLackOfMemory(failure) ? ENOMEM : EIO;
  if (const auto* error = dynamic_cast<const Error*>(&failure)) code = error->code();
  // After ENOSYS the kernel would never send this kind of request again, not even an fsync.
  if (code == ENOSYS) code = EIO;
  if (code == EIO) environment_.log(failure.what());
  if (code == ENOMEM) environment_.log("the daemon is out of memory, so requests fail with ENOMEM");
  if (code == ENOSPC) LogIfFull();
  return code;
}

// Says nothing if the store has stopped, as it does when an image's host is full: it logs that
// itself.
void Adapter::LogIfFull() const {
  const Duration now = environment_.clock.Now();
  if (now < full_logged_at_.load() + kTimeBetweenFullLines || volume_.store().read_only() ||
      volume_.store().space().available_bytes > kNearlyNoBytes) {
    return;
  }
  full_logged_at_ = now;
  environment_.log("the volume is full: delete files or snapshots, or use 'epsfs resize'");
}

}  // namespace epsfs::fuse
