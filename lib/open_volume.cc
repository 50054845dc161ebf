#include "lib/open_volume.h"

#include "base/error.h"
#include "lib/signatures.h"
#include "storage/superblock.h"

namespace epsfs::lib {
namespace {

std::unique_ptr<LockedDevice> RequireVolumeOn(std::unique_ptr<LockedDevice> device, bool writes) {
  try {
    ReadSuperblock(*device);
  } catch (const Error& error) {
    if (error.code() != EMEDIUMTYPE) throw;
    const std::optional<std::string> contents = DescribeForeignContents(*device);
    if (!contents) throw;
    Fail(EMEDIUMTYPE, "{}: it holds {}", error.what(), *contents);
  }
  // Another filesystem's mkfs can leave epsfs superblocks standing, so look for its signature too.
  // Only the margin is searched, because past the margin a magic number may be some file's data.
  if (writes) {
    if (const auto contents = DescribeForeignContents(*device, kMarginBytes)) {
      Fail(EMEDIUMTYPE, "{} now holds {}; what is left of epsfs there can only be read",
           device->name(), *contents);
    }
  }
  return device;
}

// Whether the image can be opened for reading. Opening waits for a writer that is closing.
bool AdmitsReader(const std::string& rbd_name) {
  try {
    rbd::Open(rbd_name, {.mode = rbd::Mode::kRead});
    return true;
  } catch (const Error&) {
    return false;
  }
}

}  // namespace

std::unique_ptr<LockedDevice> OpenVolumeDevice(const std::string& path,
                                               LockedDevice::Access access) {
  const bool writes = access == LockedDevice::Access::kWrite;
  return RequireVolumeOn(
      rbd::IsName(path) ? rbd::Open(path, {.mode = writes ? rbd::Mode::kWrite : rbd::Mode::kRead})
                        : std::make_unique<FileDevice>(path, access),
      writes);
}

std::unique_ptr<LockedDevice> TakeOverVolumeDevice(const std::string& path) {
  if (!rbd::IsName(path)) Fail(EINVAL, "{} is not on Ceph, and cannot be taken over", path);
  // A mistyped name must not fence the user of some other image.
  RequireVolumeOn(rbd::Open(path, {.mode = rbd::Mode::kPeek}), /*writes=*/true);
  return RequireVolumeOn(rbd::Open(path, {.mode = rbd::Mode::kTakeOver}), /*writes=*/true);
}

void WaitForClose(const std::string& path) {
  if (!rbd::IsName(path)) return FileDevice::WaitForClose(path);
  AdmitsReader(path);
}

bool IsMountedForReading(const std::string& path) {
  return rbd::IsName(path) ? AdmitsReader(path)
                           : FileDevice::HolderOf(path) == FileDevice::Holder::kReader;
}

Volume OpenVolume(Device& device, const Environment& environment, const VolumeOptions& options) {
  try {
    return {device, environment, options};
  } catch (const Error& error) {
    const std::string_view message = error.what();
    if (error.code() != EIO || message.find("fsck.epsfs") != std::string_view::npos) throw;
    Fail(EIO, "{}: fsck.epsfs -y repairs what can be", message);
  }
}

std::string FormatUuid(const Uuid& uuid) {
  std::string text;
  for (const uint8_t byte : uuid) text += fmt::format("{:02x}", byte);
  for (const size_t dash : {8, 13, 18, 23}) text.insert(dash, "-");
  return text;
}

}  // namespace epsfs::lib
