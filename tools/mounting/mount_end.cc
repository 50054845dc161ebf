#include "tools/mounting/mount_end.h"

#include <fcntl.h>
#include <sys/inotify.h>
#include <unistd.h>

#include <boost/algorithm/string/classification.hpp>
#include <chrono>
#include <fstream>
#include <utility>

#include "base/error.h"
#include "fs/control/captured_errors.h"
#include "fs/control/daemon_commands.h"
#include "lib/open_volume.h"
#include "tools/access/run_control.h"
#include "tools/mounting/process.h"

namespace epsfs::tools {
namespace {

// The namespace of a process that has just ended lets go of its mounts a moment later.
constexpr auto kTimeForHoldersToGo = std::chrono::seconds(2);

// Calls fsync on the mount's root, and returns the errno, or 0.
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

constexpr const char* kUtabOption = "x-epsfs";

// Returns utab's newest line about the directory, or "".
std::string UtabLineOf(const std::string& directory) {
  std::string field = " TARGET=";
  for (const char c : directory) {
    field += boost::is_any_of(" \t\n\\")(c) ? fmt::format("\\{:03o}", c) : std::string(1, c);
  }
  std::string newest;
  std::ifstream utab("/run/mount/utab");
  for (std::string line; std::getline(utab, line);) {
    if (line.find(field + ' ') != std::string::npos) newest = line;
  }
  return newest;
}

// Runs mount(8) or umount(8) with --fake, so that the program only updates utab.
void EditUtab(std::vector<std::string> words) {
  words.insert(words.begin() + 1, {"--fake", "--internal-only", "--no-canonicalize"});
  const control::CapturedErrors errors;
  if (RunProgram(words, std::chrono::seconds(5)) != 0) Fail(EIO, "{}", errors.LastLine());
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
  // Fall back on the volume's lock, which cannot be found if the image has been renamed.
  lib::WaitForClose(mount_.source);
  return events_ || FileDevice::HolderOf(mount_.source) != FileDevice::Holder::kWriter;
}

void MountEnd::RequireCommitted() const {
  // Clearing a dead daemon's mount away is no failure.
  if (commit_errno_ == 0 || commit_errno_ == ENOTCONN) return;
  errno = commit_errno_;
  FailErrno("{} is unmounted, but its last changes may be lost", mount_.directory);
}

void AddToUtab(const std::string& directory) {
  if (geteuid() != 0 || access("/sbin/umount.fuse.epsfs", X_OK) != 0 ||
      !UtabLineOf(directory).empty()) {
    return;
  }
  // If the source here were the volume, a mount(8) that has called us would not add its own line.
  EditUtab({"mount", "-t", "fuse.epsfs", "-o", kUtabOption, "--", "epsfs", directory});
}

void RemoveFromUtab(const std::string& directory) {
  if (geteuid() != 0 || !UtabLineOf(directory).ends_with(kUtabOption)) return;
  try {
    EditUtab({"umount", "--", directory});
  } catch (const Error&) {
    // The line does no harm, and serves the next mount there.
  }
}

}  // namespace epsfs::tools
