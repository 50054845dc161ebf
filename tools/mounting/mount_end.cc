#include "tools/mounting/mount_end.h"

#include <fcntl.h>
#include <sys/inotify.h>
#include <unistd.h>

#include <chrono>
#include <utility>

#include "base/error.h"
#include "fs/control/daemon_commands.h"
#include "lib/open_volume.h"
#include "tools/access/run_control.h"
#include "tools/mounting/process.h"

namespace epsfs::tools {
namespace {

// The namespace of a process that has just ended lets go of its mounts a moment later.
constexpr auto kTimeForHoldersToGo = std::chrono::seconds(2);

// The errno of an fsync on the mount, or 0.
int CommitMount(const std::string& directory) {
  const FileDescriptor root(open(directory.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!root) return errno == ENOTCONN ? errno : 0;
  return fsync(root.get()) == 0 ? 0 : errno;
}

FileDescriptor WatchForUnmount(const std::string& directory) {
  FileDescriptor events(inotify_init1(IN_CLOEXEC));
  if (inotify_add_watch(events.get(), directory.c_str(), IN_UNMOUNT) < 0) return {};
  return events;
}

FileDescriptor WatchDaemonOf(const std::string& directory) {
  const std::optional<Json> facts = DescribeMount(directory);
  if (!facts || facts->at("pid_namespace") != control::PidNamespace()) return {};
  return WatchProcess(facts->at("pid"));
}

}  // namespace

MountEnd::MountEnd(control::MountEntry mount)
    : mount_(std::move(mount)),
      device_(control::DeviceAt(mount_.directory)),
      commit_errno_(CommitMount(mount_.directory)),
      events_(WatchForUnmount(mount_.directory)),
      daemon_(WatchDaemonOf(mount_.directory)) {}

std::optional<std::string> MountEnd::Await() const {
  if (commit_errno_ == ENOTCONN) return std::nullopt;  // A dead daemon changes nothing.
  for (const control::MountEntry& other : control::ListMounts()) {
    if (device_ && other.subtype == mount_.subtype &&
        control::DeviceAt(other.directory) == device_) {
      return "still mounted on " + other.directory;
    }
  }
  if (HasEnded()) return std::nullopt;
  return "still mounted in another namespace, or held through a mount that was detached lazily";
}

bool MountEnd::HasEnded() const {
  if (events_ && !AwaitReadable(events_, kTimeForHoldersToGo)) return false;
  if (events_ && daemon_) return AwaitReadable(daemon_);
  // The lock on the volume tells less: it cannot be seen if the image has been renamed.
  lib::WaitForClose(mount_.source);
  return events_ || FileDevice::HolderOf(mount_.source) != FileDevice::Holder::kWriter;
}

void MountEnd::RequireCommitted() const {
  // Clearing a dead daemon's mount away is no failure.
  if (commit_errno_ == 0 || commit_errno_ == ENOTCONN) return;
  errno = commit_errno_;
  FailErrno("{} is unmounted, but its last changes may be lost", mount_.directory);
}

}  // namespace epsfs::tools
