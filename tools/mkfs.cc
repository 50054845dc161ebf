#include <epsfs/filesystem.h>

#include "lib/devices.h"
#include "storage/superblock.h"
#include "tools/commands.h"
#include "tools/copy.h"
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
                        .overwrite = arguments.Has("force"),
                        .data_pool = arguments.Last("data-pool").value_or("")};
  CheckLabel(options.label);
  if (const auto codec = arguments.Last("compress")) options.compression = ParseCompression(*codec);
  if (const auto size = arguments.Last("zone-size")) {
    options.zone_bytes =
        *size == "unlimited" ? kUnlimitedZoneBytes : ParseSize("--zone-size", *size);
  }
  if (const auto size = arguments.Last("size")) {
    options.size_bytes = ParseSize("--size", *size);
    if (*options.size_bytes < kMinVolumeBytes) {
      FailUsage("{}: {} is too small for a volume, which needs at least {}", path,
                FormatSize(*options.size_bytes), FormatSize(kMinVolumeBytes));
    }
  } else if (!rbd::IsName(path) && access(path.c_str(), F_OK) != 0 && errno == ENOENT) {
    Fail(ENOENT, "{} does not exist; to create an image there, give --size", path);
  }
  return options;
}

int RunMkfs(const Arguments& arguments) {
  const std::string& path = arguments.operands[0];
  const CreateOptions options = CreateOptionsFrom(arguments);
  RefuseIfMounted(path, FileDevice::Access::kWrite);
  // A mistake in it must not cost what the volume holds now.
  const std::optional<std::string> from = arguments.Last("from");
  const std::unique_ptr<Source> source = from ? OpenSource(arguments, *from) : nullptr;
  Copy copy(arguments, "import");
  try {
    Filesystem::Create(path, options);
  } catch (const std::system_error& error) {
    if (error.code() != std::errc::file_exists) throw;
    Fail(EEXIST, "{}; -f overwrites it", error.what());
  }
  const Superblock made = ReadSuperblock(*OpenVolumeDevice(path, FileDevice::Access::kRead));
  if (!arguments.Has("quiet") && !arguments.Has("json")) {
    fmt::print("{}: made an epsfs volume of {}, UUID {}\n", Printable(path),
               FormatSize(made.geometry.volume_bytes), lib::FormatUuid(made.uuid));
    FlushOutput();
  }
  const Json facts = {{"uuid", lib::FormatUuid(made.uuid)},
                      {"size_bytes", made.geometry.volume_bytes}};
  if (source) {
    Import(arguments, *source, "/", copy);
    return copy.Conclude(path, facts);
  }
  if (arguments.Has("json")) fmt::print("{}\n", Dump(facts));
  return 0;
}

}  // namespace

Command MkfsCommand() {
  return {
      .name = "mkfs",
      .summary = "Make a volume in an image file, on a block device or on Ceph",
      .operands = {"VOLUME"},
      .options = {{'f', "force", "", "overwrite a filesystem or partition table"},
                  {'s', "size", "SIZE", "create or resize the image, or use part of the device"},
                  {'L', "label", "LABEL", "name the volume"},
                  {'\0', "zone-size", "SIZE", "the most that a rename moves: 512K, or 'unlimited'"},
                  {'\0', "compress", "CODEC", "lz4 (the default), zstd or none"},
                  {'\0', "from", "SOURCE", "fill it from a directory, an archive, or - for a pipe"},
                  {'\0', "data-pool", "POOL",
                   "on Ceph, keep the data there: an erasure-coded pool"},
                  kQuietOption,
                  kJsonOption},
      .details = R"(Sizes are in powers of 1024: 512K, 16G, 16GiB, 1.5T. An image is sparse.
The root directory belongs to whoever runs this, unless SOURCE says otherwise.
'epsfs import --help' tells what SOURCE can be, and what is kept of it.
For every command, a VOLUME of the form rbd:POOL/IMAGE is an image on Ceph.

Examples:
  mkfs.epsfs --size 16G volume.img
  mkfs.epsfs -L backup --compress zstd /dev/sdb1
  mkfs.epsfs --size 4G --from rootfs.tar.gz root.img
  mkfs.epsfs --size 10T --data-pool erasure rbd:replicated/home
)",
      .run = RunMkfs};
}

}  // namespace epsfs::tools
