#include "fs/fuse/adapter.h"

#include <fuse_lowlevel.h>
#include <unistd.h>

#include <system_error>

#include "base/error.h"
#include "fs/fuse/control.h"

namespace epsfs::fuse {
namespace {

bool IsLackOfMemory(const std::exception& failure) {
  // That is how a thread fails to start when there is no room for its stack.
  const auto* system = dynamic_cast<const std::system_error*>(&failure);
  return dynamic_cast<const std::bad_alloc*>(&failure) != nullptr ||
         (system != nullptr && system->code() == std::errc::resource_unavailable_try_again);
}

}  // namespace

Adapter::Adapter(Volume& volume, const Environment& environment, AdapterOptions options)
    : volume_(volume),
      environment_(environment),
      options_(options),
      trees_(volume),
      explicit_times_(environment.clock),
      control_(
          ControlCommands(volume,
                          {.taking = [this] { backlog_.AwaitWriteBacks(); },
                           .changed = [this](std::string_view name) { NoteSnapshotChange(name); }}),
          getuid()),
      close_([this] {
        control_.Stop();
        volume_.Close();
      }) {}

void Adapter::NoteSnapshotChange(std::string_view name) {
  const auto drop_entry = [&](NodeId directory, const std::string& entry) {
    fuse_lowlevel_notify_inval_entry(session_, directory, entry.c_str(), entry.size());
  };
  trees_.CloseSnapshots();
  drop_entry(kSnapshotsNode, std::string(name));
  fuse_lowlevel_notify_inval_inode(session_, kSnapshotsNode, 0, 0);
  const std::vector<Snapshot> snapshots = volume_.snapshots();
  if (snapshots.empty() || snapshots.front().name == name)
    drop_entry(kRootNode, std::string(kSnapshotsName));
}

void Adapter::SyncIfRequired() {
  if (options_.sync_changes) volume_.Sync();
}

int Adapter::Explain(const std::exception& failure) const {
  int code = IsLackOfMemory(failure) ? ENOMEM : EIO;
  if (const auto* error = dynamic_cast<const Error*>(&failure)) code = error->code();
  // The kernel would take ENOSYS to mean that it need never ask again, not even for an fsync.
  if (code == ENOSYS) code = EIO;
  if (code == EIO || code == ENOMEM) environment_.log(failure.what());
  return code;
}

void Adapter::Close() { close_.Wait(); }

}  // namespace epsfs::fuse
