// Fixtures for tests through a real mount. Where that is impossible, they skip the test and say
// why.
#pragma once

#include <sys/stat.h>
#include <sys/types.h>

#include <functional>
#include <string>

#include "base/file_descriptor.h"
#include "tests/support/workspace.h"

// For a test that changes users or makes mounts of other kinds.
#define SKIP_UNLESS_ROOT() \
  if (geteuid() != 0) GTEST_SKIP() << "this test needs root"

namespace epsfs {

// A prefix that runs a command as an ordinary user.
inline const std::string kAsNobody = "setpriv --reuid 65534 --regid 65534 --clear-groups ";

// Has an empty volume v.img and a folder mnt. Root gets a private mount namespace.
class MountableVolume : public Workspace {
 protected:
  void SetUp() override;
  // Unmounts whatever is left, and expects fsck to pass.
  void TearDown() override;

  // Mounts v.img on mnt, with a daemon that dies with this process. If EPSFS_TEST_TRANSPORT is set,
  // expects the mount to use that transport.
  void Mount(const std::string& options = "defaults");
  void Unmount();
  // Returns the daemon's exit status.
  int SignalDaemon(int signal);
  // Kills the daemon, and clears its mount away.
  void Crash();
  pid_t daemon() const { return daemon_; }
  // What `epsfs info` says: io_uring or /dev/fuse.
  std::string TransportOf(const std::string& directory) const;

 private:
  int WaitForDaemon();

  bool formatted_ = false;
  pid_t daemon_ = 0;
};

// Has the volume mounted, for all users if root mounted it.
class MountedVolume : public MountableVolume {
 protected:
  void SetUp() override;

  // Empties every cache.
  void Remount(const std::string& options = "defaults");
  // Runs the check now, and again after a remount.
  void CheckWarmAndCold(const std::function<void()>& check);
  void ExpectWarmAndCold(const std::string& script, const std::string& output);

  // These take paths within the mount.
  std::string In(std::string_view name) const { return Path("mnt/" + std::string(name)); }
  FileDescriptor Open(std::string_view name, int flags, mode_t mode = 0644) const;
  struct stat Stat(std::string_view name) const;
};

bool KernelIsAtLeast(const char* version);

// False if the write fails or is short.
bool WriteAt(const FileDescriptor& file, uint64_t offset, std::string_view bytes);
std::string ReadAll(const FileDescriptor& file);

// The errno of a system call that has just returned this, or 0.
inline int ErrnoOf(long result) { return result < 0 ? errno : 0; }

}  // namespace epsfs
