#include "tools/access/volume_path.h"

#include <filesystem>

#include "base/error.h"
#include "lib/open_volume.h"
#include "tools/access/run_control.h"
#include "tools/cli/text.h"

namespace epsfs::tools {
namespace {

bool DaemonBlocks(const control::MountEntry& mount, FileDevice::Access access) {
  const bool writes = access == FileDevice::Access::kWrite;
  if (rbd::IsName(mount.source)) {
    rbd::Open(mount.source, {.mode = rbd::Mode::kRead});  // Throws if a writer holds the image.
    return writes;
  }
  const FileDevice::Holder holder = FileDevice::HolderOf(mount.source);
  return holder == FileDevice::Holder::kWriter || (holder == FileDevice::Holder::kReader && writes);
}

bool IsVolumeInUse(const std::string& name) {
  return rbd::IsName(name) || FileDevice::HolderOf(name) != FileDevice::Holder::kNone;
}

// With -o fsname=, the mount table does not name the volume, so this asks the daemon.
void FindRealSource(control::MountEntry& mount) {
  if (mount.subtype != control::kSubtype || IsVolumeInUse(mount.source)) return;
  if (const auto facts = DescribeMount(mount.directory)) mount.source = facts->at("volume");
}

}  // namespace

std::string Resolve(const std::string& path) {
  if (rbd::IsName(path)) return path;
  std::filesystem::path resolved = "/";
  for (const std::filesystem::path& part : std::filesystem::absolute(path).relative_path()) {
    if (part.empty() || part == ".") continue;
    std::error_code error;
    const std::filesystem::path next = std::filesystem::canonical(resolved / part, error);
    resolved = error ? resolved / part : next;
  }
  return resolved;
}

std::optional<control::MountEntry> FindMount(const std::string& path) {
  const std::string resolved = Resolve(path);
  std::optional<control::MountEntry> found;
  std::vector<control::MountEntry> mounts = control::ListMounts();
  for (const control::MountEntry& mount : mounts) {
    if (mount.directory != resolved && mount.source != resolved) continue;
    // With -o subtype=, only the lock on the volume shows that the mount is an epsfs mount.
    if (mount.subtype == control::kSubtype || IsVolumeInUse(mount.source)) found = mount;
  }
  if (found) {
    FindRealSource(*found);
  } else if (IsVolumeInUse(resolved)) {
    for (control::MountEntry& mount : mounts) {
      FindRealSource(mount);
      if (mount.source == resolved) found = mount;
    }
  }
  return found;
}

std::optional<control::MountEntry> MountMeantBy(const std::string& path) {
  if (std::optional<control::MountEntry> mount = FindMount(path)) return mount;
  if (rbd::IsName(path)) return std::nullopt;
  struct stat status{};
  if (stat(path.c_str(), &status) != 0) FailErrno("cannot open {}", path);
  if (!S_ISDIR(status.st_mode)) return std::nullopt;
  std::filesystem::path top = Resolve(path);
  for (struct stat above{}; top != "/" && stat(top.parent_path().c_str(), &above) == 0 &&
                            above.st_dev == status.st_dev;) {
    top = top.parent_path();
  }
  if (std::optional<control::MountEntry> mount = FindMount(top)) return mount;
  Fail(EINVAL, "{} is not an epsfs mount point, nor inside one", path);
}

void RefuseIfMounted(const std::string& path, FileDevice::Access access) {
  if (const auto mount = FindMount(path);
      mount && mount->source == Resolve(path) && DaemonBlocks(*mount, access)) {
    Fail(EBUSY, "{} is already mounted on {}", path, mount->directory);
  }
}

std::unique_ptr<LockedDevice> OpenVolumeDevice(const std::string& path, FileDevice::Access access) {
  RefuseIfMounted(path, access);
  return lib::OpenVolumeDevice(path, access);
}

std::unique_ptr<LockedDevice> OpenVolumeDeviceAsAllowed(const std::string& path, bool& read_only) {
  try {
    if (!read_only) return OpenVolumeDevice(path, FileDevice::Access::kWrite);
  } catch (const Error& error) {
    if (error.code() != EROFS && error.code() != EACCES && error.code() != EPERM) throw;
    read_only = true;
  }
  return OpenVolumeDevice(path, FileDevice::Access::kRead);
}

void RequireUnmountedFor(std::string_view purpose, const std::string& path) {
  if (const std::optional<control::MountEntry> mount = FindMount(path)) {
    Fail(EBUSY, "{} is mounted on {}, and must be unmounted for {}", mount->source,
         mount->directory, purpose);
  }
  RequireUnmounted(path, FileDevice::Access::kWrite);
}

void RequireUnmounted(const std::string& path, FileDevice::Access access) {
  const std::optional<control::MountEntry> mount = FindMount(path);
  if (std::error_code error; !mount && std::filesystem::is_directory(path, error)) {
    FailUsage("{} is a directory; the volume, an image or a device, comes first", path);
  }
  if (!mount) return;
  if (mount->directory == Resolve(path) || DaemonBlocks(*mount, access)) {
    Fail(EBUSY, "{} is mounted on {}; use ordinary commands there, or unmount it first",
         mount->source, mount->directory);
  }
}

Filesystem OpenFilesystem(const Arguments& arguments, FileDevice::Access access) {
  RequireUnmounted(arguments.operands[0], access);
  return Filesystem::Open(
      arguments.operands[0],
      {.read_only = access == FileDevice::Access::kRead, .bulk = true, .log = LogFor(arguments)});
}

Directory RootFor(const Arguments& arguments, const Filesystem& volume) {
  const std::optional<std::string> snapshot = arguments.Last(kSnapshotOption.name);
  return snapshot ? volume.OpenSnapshot(SnapshotName(*snapshot)) : volume.Root();
}

Handle FindInVolume(const Directory& root, const std::string& path) {
  if (path.ends_with('/')) return root.OpenDirectory(path);
  std::optional<Handle> found = root.Find(path);
  if (!found) Fail(ENOENT, "{}: the volume has no such file or directory", path);
  return std::move(*found);
}

}  // namespace epsfs::tools
