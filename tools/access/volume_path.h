// From the paths that people give to the devices and mounts that they mean.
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

// Absolute and without links, as far as the path exists. It works on a mount whose daemon is gone.
// The name of a volume on Ceph stays as it is.
std::string Resolve(const std::string& path);

// The newest epsfs mount that has the path as its directory or as its volume.
std::optional<control::MountEntry> FindMount(const std::string& path);

// For an operand that is VOLUME|DIR, where DIR is any directory of a mount. None for a volume that
// is not mounted. It throws for any other directory.
std::optional<control::MountEntry> MountMeantBy(const std::string& path);

// Opening a mounted volume would fail too, but only after a wait, and without saying where.
void RefuseIfMounted(const std::string& path, FileDevice::Access access);

// Refuses at once if the volume is mounted, and waits for a daemon that is finishing.
std::unique_ptr<LockedDevice> OpenVolumeDevice(const std::string& path, FileDevice::Access access);

// Like mount(8), it settles for reading a volume that cannot be written, and then sets `read_only`.
std::unique_ptr<LockedDevice> OpenVolumeDeviceAsAllowed(const std::string& path, bool& read_only);

// For what cannot be done through a mount.
void RequireUnmountedFor(std::string_view purpose, const std::string& path);

// For the commands that reach files without a mount. The volume is the first operand.
void RequireUnmounted(const std::string& path, FileDevice::Access access);
Filesystem OpenFilesystem(const Arguments& arguments, FileDevice::Access access);
inline constexpr Option kSnapshotOption{'\0', "snapshot", "NAME", "as it is in that snapshot"};
// The root of the snapshot that this option names, or else of the volume.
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

// Closes the volume however the work ends. A failure to close comes first, as it costs more.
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
