// Turns a path from the command line into the mount, device or open filesystem that it means. A
// volume that is in use is refused with a message that says where the volume is mounted.
#pragma once

#include <epsfs/filesystem.h>

#include <memory>
#include <optional>
#include <string>

#include "base/thread_pool.h"
#include "base/units.h"
#include "fs/control/mount_table.h"
#include "storage/devices/file_device.h"
#include "tools/cli/command.h"

namespace epsfs::tools {

// Makes a path absolute and follows its symlinks, as far as the path exists. Unlike realpath(3),
// this works on a mount whose daemon is gone. The name of a volume on Ceph is returned unchanged.
std::string Resolve(const std::string& path);

// The newest epsfs mount that has the path as its directory or as its volume.
std::optional<control::MountEntry> FindMount(const std::string& path);

// Finds the mount for a VOLUME|DIR operand, where DIR is any directory of a mount. Returns none for
// a volume that is not mounted, and throws for a directory that is in no epsfs mount.
std::optional<control::MountEntry> MountMeantBy(const std::string& path);

// Throws at once if a mount of the volume rules out `access`. Opening would wait, and then fail.
void RefuseIfMounted(const std::string& path, FileDevice::Access access);

// Refuses at once if the volume is mounted, and waits for a daemon that is finishing.
std::unique_ptr<LockedDevice> OpenVolumeDevice(const std::string& path, FileDevice::Access access);

// Opens for writing unless `read_only`. If that is denied, sets `read_only` and opens for reading.
std::unique_ptr<LockedDevice> OpenVolumeDeviceAsAllowed(const std::string& path, bool& read_only);

// Throws if the volume is mounted at all. `purpose` completes "must be unmounted for ...".
void RequireUnmountedFor(std::string_view purpose, const std::string& path);

// These serve the commands that reach files without a mount, whose first operand is the volume.
void RequireUnmounted(const std::string& path, FileDevice::Access access);
Filesystem OpenFilesystem(const Arguments& arguments, FileDevice::Access access);
inline constexpr Option kSnapshotOption{'\0', "snapshot", "NAME", "as it is in that snapshot"};
// Returns the root of the snapshot that --snapshot names, or else the root of the volume.
Directory RootFor(const Arguments& arguments, const Filesystem& volume);
// As with ls(1), a symlink at the end is followed only if a slash comes after it.
Handle FindInVolume(const Directory& root, const std::string& path);

// For a command that opens a Volume in its own process. The log goes to standard error.
inline constexpr uint64_t kCommandCacheBytes = 256 * kMiB;
struct LocalEnvironment {
  explicit LocalEnvironment(const Arguments& arguments)
      : environment{clock, pool, LogFor(arguments)} {}

  SystemClock clock;
  ThreadPool pool;
  const Environment environment;
};

// Runs `work` and then closes the volume. If both fail, the graver failure, to close, is thrown.
template <typename AnyVolume>
void ThenClose(AnyVolume& volume, const std::function<void()>& work) {
  try {
    work();
  } catch (...) {
    volume.Close();
    throw;
  }
  volume.Close();
}

}  // namespace epsfs::tools
