#include "tools/remount.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <optional>

#include "base/file_descriptor.h"
#include "lib/devices.h"
#include "tools/control.h"
#include "tools/volume_path.h"

namespace epsfs::tools {

std::vector<std::string> Remount(const std::string& directory, const MountOptions& options) {
  const std::optional<fuse::MountEntry> mount = FindMount(directory);
  if (!mount) Fail(EINVAL, "{} is not an epsfs mount point", directory);
  if (!options.volume.read_only && lib::IsMountedForReading(mount->source)) {
    Fail(EROFS, "{} was mounted read-only; to write, unmount it and mount it again", directory);
  }
  // An ordinary user can still change what the daemon keeps.
  const std::vector<std::string>& flags = options.session.libfuse_options;
  if (geteuid() == 0 || fuse::WouldChange(*mount, flags)) fuse::Remount(directory, flags);
  // Whoever remounts read-only is usually about to cut the power.
  const FileDescriptor root(open(directory.c_str(), O_RDONLY | O_CLOEXEC));
  if (root && fsync(root.get()) != 0) FailErrno("cannot commit {}", directory);

  return {};
}

}  // namespace epsfs::tools
