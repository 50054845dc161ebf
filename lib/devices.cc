#include "lib/devices.h"

#include "base/error.h"
#include "lib/signatures.h"
#include "storage/superblock.h"

namespace epsfs::lib {

std::unique_ptr<FileDevice> OpenVolumeDevice(const std::string& path, FileDevice::Access access) {
  auto device = std::make_unique<FileDevice>(path, access);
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
