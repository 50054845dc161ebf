// From the name of a volume to its device. Every command and the library open volumes through here.
#pragma once

#include <memory>
#include <string>

#include "fs/volume.h"
#include "storage/file_device.h"
#include "storage/uuid.h"

namespace epsfs::lib {

inline constexpr uint64_t kMinCacheBytes = uint64_t{1} << 20U;

// Throws unless it holds the whole of an epsfs volume of a known format. To be written, it must not
// have been formatted as something else since.
std::unique_ptr<FileDevice> OpenVolumeDevice(const std::string& path, FileDevice::Access access);

// If the volume is too damaged to open, the error tells the way out.
Volume OpenVolume(Device& device, const Environment& environment, const VolumeOptions& options);

std::string FormatUuid(const Uuid& uuid);

}  // namespace epsfs::lib
