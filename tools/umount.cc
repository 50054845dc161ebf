#include <fcntl.h>

#include "base/file_descriptor.h"
#include "lib/devices.h"
#include "tools/commands.h"
#include "tools/volume_path.h"

namespace epsfs::tools {
namespace {

// The errno of an fsync on the mount, or 0. Once it is unmounted, nobody is left to tell of a
// failure.
int Commit(const std::string& directory) {
  const FileDescriptor root(open(directory.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!root || fsync(root.get()) == 0) return 0;
  return errno == ENOTCONN ? 0 : errno;  // Clearing a dead daemon's mount away is no failure.
}

int RunUmount(const Arguments& arguments) {
  const std::string& path = arguments.operands[0];
  const std::optional<fuse::MountEntry> mount = FindMount(path);
  if (!mount) Fail(EINVAL, "{} is not an epsfs mount point, nor a mounted volume", path);

  const int failure = Commit(mount->directory);
  const bool lazy = arguments.Has("lazy");
  fuse::Unmount(mount->directory, lazy ? fuse::Unmounting::kLazily : fuse::Unmounting::kIfIdle);
  if (!lazy) lib::WaitForClose(mount->source);
  if (failure != 0) {
    errno = failure;
    FailErrno("{} is unmounted, but its last changes may be lost", mount->directory);
  }
  return 0;
}

}  // namespace

Command UmountCommand() {
  return {
      .name = "umount",
      .summary = "Unmount a volume, and wait until everything is on its device",
      .operands = {"DIR"},
      .options = {{'l', "lazy", "", "detach it now, and finish when it is no longer busy"}},
      .details = R"(The volume's path works in place of DIR. A plain umount is as safe, but for an
image it returns a moment before the last commit.

Example:
  epsfs umount /mnt
)",
      .run = RunUmount};
}

}  // namespace epsfs::tools
