// From the name of a volume to its device. Every command and the library open volumes through here.
#pragma once

#include <memory>
#include <string>

#include "fs/volume.h"
#include "storage/devices/file_device.h"
#include "storage/devices/rbd/rbd_device.h"
#include "storage/uuid.h"

namespace epsfs::lib {

inline constexpr uint64_t kMinCacheBytes = uint64_t{1} << 20U;

// Throws unless it holds the whole of an epsfs volume of a known format. To be written, it must not
// have been formatted as something else since. Ceph has no holds, so there kReadSnapshot is kRead.
std::unique_ptr<LockedDevice> OpenVolumeDevice(const std::string& path,
                                               LockedDevice::Access access);
// The same for writing, once whoever holds the volume is fenced. Only Ceph can do that.
std::unique_ptr<LockedDevice> TakeOverVolumeDevice(const std::string& path);

// Returns once no writer that is closing, or is about to, has the volume open.
void WaitForClose(const std::string& path);
// For the source of a mount: whether its daemon can only read.
bool IsMountedForReading(const std::string& path);

// If the volume is too damaged to open, the error tells the way out.
Volume OpenVolume(Device& device, const Environment& environment, const VolumeOptions& options);

std::string FormatUuid(const Uuid& uuid);

}  // namespace epsfs::lib
