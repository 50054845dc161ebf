#include <epsfs/filesystem.h>

#include "lib/devices.h"
#include "storage/superblock.h"
#include "tools/commands.h"
#include "tools/text.h"
#include "tools/volume_path.h"

namespace epsfs::tools {
namespace {

Compression ParseCompression(std::string_view name) {
  if (name == "lz4") return Compression::kLz4;
  if (name == "zstd") return Compression::kZstd;
  if (name == "none") return Compression::kNone;
  FailUsage("--compress: '{}' is not lz4, zstd or none", name);
}

CreateOptions CreateOptionsFrom(const Arguments& arguments) {
  const std::string& path = arguments.operands[0];
  CreateOptions options{.label = arguments.Last("label").value_or(""),
                        .overwrite = arguments.Has("force")};
  if (options.label.size() > kMaxLabelBytes) {
    FailUsage("--label: a label has at most {} bytes", kMaxLabelBytes);
  }
  if (const auto codec = arguments.Last("compress")) options.compression = ParseCompression(*codec);
  if (const auto size = arguments.Last("zone-size")) {
    options.zone_bytes = *size == "unlimited" ? UINT64_MAX : ParseSize("--zone-size", *size);
  }
  if (const auto size = arguments.Last("size")) {
    options.size_bytes = ParseSize("--size", *size);
    if (*options.size_bytes < kMinVolumeBytes) {
      Fail(EINVAL, "{}: {} is too small for a volume, which needs at least {}", path,
           FormatSize(*options.size_bytes), FormatSize(kMinVolumeBytes));
    }
  } else if (access(path.c_str(), F_OK) != 0 && errno == ENOENT) {
    Fail(ENOENT, "{} does not exist; to create an image there, give --size", path);
  }
  return options;
}

int RunMkfs(const Arguments& arguments) {
  const std::string& path = arguments.operands[0];
  const CreateOptions options = CreateOptionsFrom(arguments);
  RefuseIfMounted(path, FileDevice::Access::kWrite);
  try {
    Filesystem::Create(path, options);
  } catch (const std::system_error& error) {
    if (error.code() != std::errc::file_exists) throw;
    Fail(EEXIST, "{}; -f overwrites it", error.what());
  }
  if (!arguments.Has("quiet")) {
    const Superblock made = ReadSuperblock(*OpenVolumeDevice(path, FileDevice::Access::kRead));
    fmt::print("{}: made an epsfs volume of {}, UUID {}\n", Printable(path),
               FormatSize(made.geometry.volume_bytes), lib::FormatUuid(made.uuid));
  }
  return 0;
}

}  // namespace

Command MkfsCommand() {
  return {
      .name = "mkfs",
      .summary = "Make an empty volume in an image file or on a block device",
      .operands = {"VOLUME"},
      .options = {{'f', "force", "", "overwrite a filesystem or partition table"},
                  {'s', "size", "SIZE", "create or resize the image, or use part of the device"},
                  {'L', "label", "LABEL", "name the volume"},
                  {'\0', "zone-size", "SIZE", "the most that a rename moves: 512K, or 'unlimited'"},
                  {'\0', "compress", "CODEC", "lz4 (the default), zstd or none"},
                  {'q', "quiet", "", "print nothing but errors"}},
      .details = R"(Sizes are in powers of 1024: 512K, 16G, 16GiB, 1.5T. An image is sparse.
The root directory belongs to whoever runs this.

Examples:
  mkfs.epsfs --size 16G volume.img
  mkfs.epsfs -L backup --compress zstd /dev/sdb1
)",
      .run = RunMkfs};
}

}  // namespace epsfs::tools
