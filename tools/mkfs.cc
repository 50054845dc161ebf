#include <sys/random.h>
#include <unistd.h>

#include "base/thread_pool.h"
#include "fs/volume.h"
#include "storage/superblock.h"
#include "tools/commands.h"
#include "tools/signatures.h"
#include "tools/text.h"
#include "tools/volume_path.h"

namespace epsfs::tools {
namespace {

Codec ParseCodec(std::string_view name) {
  if (name == "lz4") return Codec::kLz4;
  if (name == "zstd") return Codec::kZstd;
  if (name == "none") return Codec::kNone;
  FailUsage("--compress: '{}' is not lz4, zstd or none", name);
}

// Version 4 of RFC 4122.
Uuid RandomUuid() {
  Uuid uuid{};
  if (getentropy(uuid.data(), uuid.size()) != 0) FailErrno("cannot make a UUID");
  uuid[6] = static_cast<uint8_t>((uuid[6] & 0x0fU) | 0x40U);
  uuid[8] = static_cast<uint8_t>((uuid[8] & 0x3fU) | 0x80U);
  return uuid;
}

std::string FormatUuid(const Uuid& uuid) {
  std::string text;
  for (const uint8_t byte : uuid) text += fmt::format("{:02x}", byte);
  for (const size_t dash : {8, 13, 18, 23}) text.insert(dash, "-");
  return text;
}

VolumeFormatOptions FormatOptionsFrom(const Arguments& arguments) {
  VolumeFormatOptions options{
      .store = {.uuid = RandomUuid(), .label = arguments.Last("label").value_or("")},
      .root_uid = geteuid(),
      .root_gid = getegid()};
  if (options.store.label.size() > kMaxLabelBytes) {
    FailUsage("--label: a label has at most {} bytes", kMaxLabelBytes);
  }
  if (const auto codec = arguments.Last("compress")) options.store.codec = ParseCodec(*codec);
  if (const auto size = arguments.Last("zone-size")) {
    options.zone_bytes =
        *size == "unlimited" ? kUnlimitedZoneBytes : ParseSize("--zone-size", *size);
  }
  return options;
}

void RefuseIfOccupied(FileDevice& device) {
  if (device.size_bytes() == 0) return;
  std::optional<std::string> contents = DescribeForeignContents(device.name());
  try {
    if (!contents) {
      const std::string label = ReadSuperblock(device).label;
      contents = "an epsfs volume" + (label.empty() ? "" : fmt::format(", labelled '{}'", label));
    }
  } catch (const Error& error) {
    if (error.code() != EMEDIUMTYPE) contents = "an epsfs volume that cannot be opened";
  }
  if (contents) Fail(EEXIST, "{} holds {}; -f overwrites it", device.name(), *contents);
}

uint64_t CheckedSize(const std::string& path, uint64_t size_bytes) {
  if (size_bytes < kMinVolumeBytes) {
    Fail(EINVAL, "{}: {} is too small for a volume, which needs at least {}", path,
         FormatSize(size_bytes), FormatSize(kMinVolumeBytes));
  }
  return RoundDown(size_bytes, kBlockBytes);
}

// Returns the volume's size.
uint64_t Format(const std::string& path, std::optional<uint64_t> wanted_bytes, bool force,
                VolumeFormatOptions options) {
  const std::unique_ptr<FileDevice> device = OpenDevice(path, FileDevice::Access::kWrite);
  if (!force) RefuseIfOccupied(*device);
  const uint64_t size_bytes = CheckedSize(path, wanted_bytes.value_or(device->size_bytes()));
  options.store.geometry = Geometry::For(size_bytes);
  if (wanted_bytes && !device->is_block_device()) {
    device->ResetImage(size_bytes);
  } else if (size_bytes > device->size_bytes()) {
    Fail(ENOSPC, "{} has only {}, which is less than --size", path,
         FormatSize(device->size_bytes()));
  } else {
    WipeForeignSignatures(path);
  }
  SystemClock clock;
  ThreadPool pool;
  Volume::Format(*device, {clock, pool}, options);
  return size_bytes;
}

int RunMkfs(const Arguments& arguments) {
  const std::string& path = arguments.operands[0];
  const VolumeFormatOptions options = FormatOptionsFrom(arguments);
  std::optional<uint64_t> wanted_bytes;
  if (const auto size = arguments.Last("size")) {
    wanted_bytes = CheckedSize(path, ParseSize("--size", *size));
  } else if (access(path.c_str(), F_OK) != 0 && errno == ENOENT) {
    Fail(ENOENT, "{} does not exist; to create an image there, give --size", path);
  }

  const bool created = wanted_bytes && FileDevice::CreateImage(path);
  uint64_t size_bytes = 0;
  try {
    size_bytes = Format(path, wanted_bytes, arguments.Has("force"), options);
  } catch (const Error& error) {
    // Unless another mkfs has taken the new image over.
    if (created && error.code() != EBUSY && error.code() != EEXIST) unlink(path.c_str());
    throw;
  }
  if (!arguments.Has("quiet")) {
    fmt::print("{}: made an epsfs volume of {}, UUID {}\n", Printable(path), FormatSize(size_bytes),
               FormatUuid(options.store.uuid));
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
