#include "lib/create_volume.h"

#include <fcntl.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>

#include "base/file_descriptor.h"
#include "fs/volume.h"
#include "lib/failure.h"
#include "lib/footholds.h"
#include "lib/runtime.h"
#include "lib/signatures.h"
#include "storage/devices/file_device.h"
#include "storage/devices/rbd/rbd_device.h"
#include "storage/superblock.h"

namespace epsfs {
namespace {

// Version 4 of RFC 4122.
Uuid RandomUuid() {
  Uuid uuid{};
  if (getentropy(uuid.data(), uuid.size()) != 0) FailErrno("cannot make a UUID");
  uuid[6] = static_cast<uint8_t>((uuid[6] & 0x0fU) | 0x40U);
  uuid[8] = static_cast<uint8_t>((uuid[8] & 0x3fU) | 0x80U);
  return uuid;
}

Codec CodecFor(Compression compression) {
  switch (compression) {
    case Compression::kLz4:
      return Codec::kLz4;
    case Compression::kZstd:
      return Codec::kZstd;
    case Compression::kNone:
      return Codec::kNone;
  }
  Fail(ENOTSUP, "that compression needs a newer libepsfs");
}

void RefuseIfOccupied(Device& device) {
  if (device.size_bytes() == 0) return;
  std::optional<std::string> contents = lib::DescribeForeignContents(device);
  try {
    if (!contents) {
      const std::string label = ReadSuperblock(device).label;
      contents = "an epsfs volume" + (label.empty() ? "" : fmt::format(", labelled '{}'", label));
    }
  } catch (const Error& error) {
    if (error.code() != EMEDIUMTYPE) contents = "an epsfs volume that cannot be opened";
  }
  if (contents) Fail(EEXIST, "{} holds {}", device.name(), *contents);
}

// Erases the superblocks of an earlier epsfs volume, which may have another size and the same UUID.
// They must go before any of that volume's data, so that a crash cannot leave half a volume.
void EraseEarlierVolume(Device& device) {
  std::optional<uint64_t> far_margin;
  try {
    far_margin = ReadSuperblock(device).geometry.segments_end();
  } catch (const Error&) {
    // There is no earlier volume, or its superblocks are unreadable.
  }
  const IoBuffer zeros(kMarginBytes);
  std::ranges::fill(zeros.span(), '\0');
  EraseSuperblocksAtEnd(device);
  if (far_margin) device.Write(*far_margin, zeros.span());
  device.Write(0, zeros.span());
  device.Flush();
}

// A device may refuse, or may go on showing the old bytes, so nothing relies on this.
void TryToDiscard(FileDevice& device, uint64_t bytes) {
  const FileDescriptor file(open(device.name().c_str(), O_WRONLY | O_CLOEXEC));
  // An image without holes has its space on the host set aside on purpose, and keeps it.
  if (struct stat status{}; !device.is_block_device() && fstat(file.get(), &status) == 0 &&
                            status.st_blocks * S_BLKSIZE >= status.st_size) {
    std::ignore = fallocate(file.get(), FALLOC_FL_ZERO_RANGE, 0, static_cast<off_t>(bytes));
    return;
  }
  try {
    device.Discard(0, bytes);
  } catch (const Error&) {
    // The footholds of other filesystems have been erased one by one.
  }
}

class Formatter {
 public:
  Formatter(const CreateOptions& options, const lib::MkfsOptions& mkfs)
      : options_(options), mkfs_(mkfs), codec_(CodecFor(options.compression)) {}

  void FormatFile(const std::string& path) const {
    FileDevice device(path, FileDevice::Access::kWrite);
    const SnapshotBar bar =
        device.BarSnapshot(kEverySnapshot, fmt::format("a snapshot of {}", path));
    if (!options_.overwrite) RefuseIfOccupied(device);
    const Geometry geometry = Geometry::For(options_.size_bytes.value_or(device.size_bytes()));
    const bool reproducible = mkfs_.uuid && mkfs_.fixed_time;
    if ((options_.size_bytes || reproducible) && !device.is_block_device()) {
      device.ResetImage(geometry.volume_bytes);
    } else if (geometry.volume_bytes > device.size_bytes()) {
      Fail(ENOSPC, "{} has only {} MiB, which is less than the size asked for", path,
           device.size_bytes() / kMiB);
    } else {
      lib::EraseFootholds(device);
      lib::WipeForeignSignatures(path);
      EraseEarlierVolume(device);
      if (mkfs_.discard) TryToDiscard(device, geometry.volume_bytes);
    }
    Format(device, geometry);
  }

  // Unlike FormatFile this does not discard, which on Ceph can take a request for every object.
  void FormatOnCeph(const std::string& name) const {
    rbd::Options image{.mode = rbd::Mode::kWrite, .data_pool = options_.data_pool};
    if (options_.size_bytes) image.create_bytes = Geometry::For(*options_.size_bytes).volume_bytes;
    const std::unique_ptr<Device> device = rbd::Open(name, image);
    if (!options_.overwrite) RefuseIfOccupied(*device);
    const Geometry geometry = Geometry::For(options_.size_bytes.value_or(device->size_bytes()));
    lib::EraseFootholds(*device);  // Before growing, which moves the end.
    device->Grow(geometry.volume_bytes);
    EraseEarlierVolume(*device);
    Format(*device, geometry);
  }

 private:
  void Format(Device& device, const Geometry& geometry) const {
    const lib::Runtime runtime(mkfs_.fixed_time);
    Volume::Format(device, {runtime.clock(), runtime.executor()},
                   {.store = {.uuid = mkfs_.uuid ? *mkfs_.uuid : RandomUuid(),
                              .label = options_.label,
                              .codec = codec_,
                              .geometry = geometry},
                    .zone_bytes = options_.zone_bytes,
                    .root_uid = geteuid(),
                    .root_gid = getegid()});
  }

  const CreateOptions& options_;
  const lib::MkfsOptions& mkfs_;
  const Codec codec_;
};

}  // namespace

void lib::CreateVolume(const std::string& volume, const CreateOptions& options,
                       const MkfsOptions& mkfs) {
  RequireUnused(options.reserved);
  RequireValidLabel(options.label);
  const Formatter formatter(options, mkfs);
  if (rbd::IsName(volume)) return formatter.FormatOnCeph(volume);
  if (!options.data_pool.empty()) Fail(EINVAL, "{} is not on Ceph, and has no data pool", volume);
  const bool created = options.size_bytes && FileDevice::CreateImage(volume);
  try {
    formatter.FormatFile(volume);
  } catch (const Error& error) {
    // Removes the image that this call created, unless another program has taken it over.
    if (created && error.code() != EBUSY && error.code() != EEXIST) unlink(volume.c_str());
    throw;
  }
}

void Filesystem::Create(const std::string& volume, const CreateOptions& options) {
  lib::Translating("", [&] { lib::CreateVolume(volume, options, {}); });
}

}  // namespace epsfs
