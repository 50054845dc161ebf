// Opens a volume by its name, which is a path or an image on Ceph. The commands and the library all
// open volumes through here, so that they make the same checks and give the same errors.
#pragma once

#include <memory>
#include <string>

#include "fs/volume.h"
#include "storage/devices/file_device.h"
#include "storage/devices/rbd/rbd_device.h"
#include "storage/uuid.h"

namespace epsfs::lib {

inline constexpr uint64_t kMinCacheBytes = uint64_t{1} << 20U;

// Throws unless the device holds a whole epsfs volume of a known format. Writing is refused if
// another mkfs has since formatted the device. Ceph has no holds, so there kReadSnapshot is kRead.
std::unique_ptr<LockedDevice> OpenVolumeDevice(const std::string& path,
                                               LockedDevice::Access access);
// Opens a volume on Ceph for writing, after fencing whichever client holds it.
std::unique_ptr<LockedDevice> TakeOverVolumeDevice(const std::string& path);

// If a writer of the volume is closing it, or is about to, waits until that writer has finished.
void WaitForClose(const std::string& path);
// Given the volume of a mount, returns whether that mount's daemon opened it read-only.
bool IsMountedForReading(const std::string& path);

// Constructs the Volume. If it is too damaged to open, the error tells the user to run fsck.
Volume OpenVolume(Device& device, const Environment& environment, const VolumeOptions& options);

std::string FormatUuid(const Uuid& uuid);

}  // namespace epsfs::lib
