#include "tools/volume_path.h"

#include <filesystem>

#include "base/error.h"
#include "storage/superblock.h"
#include "tools/signatures.h"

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

std::unique_ptr<FileDevice> OpenDevice(const std::string& path, FileDevice::Access access) {
  if (const auto mount = FindMount(path); mount && mount->source == Resolve(path)) {
    const FileDevice::Holder holder = FileDevice::HolderOf(path);
    if (holder == FileDevice::Holder::kWriter ||
        (holder == FileDevice::Holder::kReader && access == FileDevice::Access::kWrite)) {
      Fail(EBUSY, "{} is already mounted on {}", path, mount->directory);
    }
  }
  return std::make_unique<FileDevice>(path, access);
}

std::unique_ptr<FileDevice> OpenVolumeDevice(const std::string& path, FileDevice::Access access) {
  std::unique_ptr<FileDevice> device = OpenDevice(path, access);
  try {
    ReadSuperblock(*device);
  } catch (const Error& error) {
    if (error.code() != EMEDIUMTYPE) throw;
    const std::optional<std::string> contents = DescribeForeignContents(path);
    if (!contents) throw;
    Fail(EMEDIUMTYPE, "{}: it holds {}", error.what(), *contents);
  }
  // A later mkfs of another kind leaves some superblocks standing. Past the margin, a magic number
  // may be some file's data.
  if (access == FileDevice::Access::kWrite) {
    if (const auto contents = DescribeForeignContents(path, kMarginBytes)) {
      Fail(EMEDIUMTYPE, "{} now holds {}; what is left of epsfs there can only be read", path,
           *contents);
    }
  }
  return device;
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
