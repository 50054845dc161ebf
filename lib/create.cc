// Formatting a volume.
#include <epsfs/filesystem.h>
#include <sys/random.h>
#include <unistd.h>

#include "base/thread_pool.h"
#include "fs/volume.h"
#include "lib/failure.h"
#include "lib/signatures.h"
#include "storage/file_device.h"
#include "storage/rbd/device.h"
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

void FormatDevice(Device& device, const Geometry& geometry, const CreateOptions& options,
                  Codec codec) {
  SystemClock clock;
  ThreadPool pool;
  Volume::Format(device, {clock, pool},
                 {.store = {.uuid = RandomUuid(),
                            .label = options.label,
                            .codec = codec,
                            .geometry = geometry},
                  .zone_bytes = options.zone_bytes,
                  .root_uid = geteuid(),
                  .root_gid = getegid()});
}

void FormatFile(const std::string& path, const CreateOptions& options, Codec codec) {
  FileDevice device(path, FileDevice::Access::kWrite);
  if (!options.overwrite) RefuseIfOccupied(device);
  const Geometry geometry = Geometry::For(options.size_bytes.value_or(device.size_bytes()));
  if (options.size_bytes && !device.is_block_device()) {
    device.ResetImage(geometry.volume_bytes);
  } else if (geometry.volume_bytes > device.size_bytes()) {
    Fail(ENOSPC, "{} has only {} MiB, which is less than the size asked for", path,
         device.size_bytes() / kMiB);
  } else {
    lib::WipeForeignSignatures(path);
  }
  FormatDevice(device, geometry, options, codec);
}

// Formatting clears both ends of the volume, and with them any signature.
void FormatOnCeph(const std::string& name, const CreateOptions& options, Codec codec) {
  rbd::Options image{.mode = rbd::Mode::kWrite, .data_pool = options.data_pool};
  if (options.size_bytes) image.create_bytes = Geometry::For(*options.size_bytes).volume_bytes;
  const std::unique_ptr<Device> device = rbd::Open(name, image);
  if (!options.overwrite) RefuseIfOccupied(*device);
  const Geometry geometry = Geometry::For(options.size_bytes.value_or(device->size_bytes()));
  device->Grow(geometry.volume_bytes);
  FormatDevice(*device, geometry, options, codec);
}

}  // namespace

void Filesystem::Create(const std::string& volume, const CreateOptions& options) {
  lib::Translating("", [&] {
    lib::RequireUnused(options.reserved);
    RequireValidLabel(options.label);
    const Codec codec = CodecFor(options.compression);
    if (rbd::IsName(volume)) return FormatOnCeph(volume, options, codec);
    if (!options.data_pool.empty()) Fail(EINVAL, "{} is not on Ceph, and has no data pool", volume);
    const bool created = options.size_bytes && FileDevice::CreateImage(volume);
    try {
      FormatFile(volume, options, codec);
    } catch (const Error& error) {
      // Unless another program has taken the new image over.
      if (created && error.code() != EBUSY && error.code() != EEXIST) unlink(volume.c_str());
      throw;
    }
  });
}

}  // namespace epsfs
