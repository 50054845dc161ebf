#include "tools/volume_path.h"

#include <filesystem>

#include "base/error.h"
#include "lib/devices.h"

namespace epsfs::tools {

std::string Resolve(const std::string& path) {
  std::filesystem::path resolved = "/";
  for (const std::filesystem::path& part : std::filesystem::absolute(path).relative_path()) {
    if (part.empty() || part == ".") continue;
    std::error_code error;
    const std::filesystem::path next = std::filesystem::canonical(resolved / part, error);
    resolved = error ? resolved / part : next;
  }
  return resolved;
}

std::optional<fuse::MountEntry> FindMount(const std::string& path) {
  const std::string resolved = Resolve(path);
  std::optional<fuse::MountEntry> found;
  for (const fuse::MountEntry& mount : fuse::ListMounts()) {
    if (mount.directory != resolved && mount.source != resolved) continue;
    // With -o subtype=, only the lock on its volume tells a mount from another daemon's.
    if (mount.subtype == fuse::kSubtype ||
        FileDevice::HolderOf(mount.source) != FileDevice::Holder::kNone) {
      found = mount;
    }
  }
  return found;
}

void RefuseIfMounted(const std::string& path, FileDevice::Access access) {
  if (const auto mount = FindMount(path); mount && mount->source == Resolve(path)) {
    const FileDevice::Holder holder = FileDevice::HolderOf(path);
    if (holder == FileDevice::Holder::kWriter ||
        (holder == FileDevice::Holder::kReader && access == FileDevice::Access::kWrite)) {
      Fail(EBUSY, "{} is already mounted on {}", path, mount->directory);
    }
  }
}

std::unique_ptr<FileDevice> OpenVolumeDevice(const std::string& path, FileDevice::Access access) {
  RefuseIfMounted(path, access);
  return lib::OpenVolumeDevice(path, access);
}

std::unique_ptr<FileDevice> OpenVolumeDeviceAsAllowed(const std::string& path, bool& read_only) {
  try {
    if (!read_only) return OpenVolumeDevice(path, FileDevice::Access::kWrite);
  } catch (const Error& error) {
    if (error.code() != EROFS && error.code() != EACCES && error.code() != EPERM) throw;
    read_only = true;
  }
  return OpenVolumeDevice(path, FileDevice::Access::kRead);
}

}  // namespace epsfs::tools
