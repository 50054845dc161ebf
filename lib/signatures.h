// Uses libblkid to find the signatures of other filesystems and of partition tables on a device.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "storage/devices/device.h"

namespace epsfs::lib {

// Returns, for example, "a filesystem of type ext4", or none for epsfs or a blank device. Magic
// numbers at or after `end_offset` do not count. If that limit is given, an unreadable sector ends
// the search without an error, since it must not keep a volume from being mounted or repaired.
std::optional<std::string> DescribeForeignContents(Device& device,
                                                   uint64_t end_offset = UINT64_MAX);

// Erases every magic number that libblkid finds, so that nothing takes the device for what it was.
void WipeForeignSignatures(const std::string& path);

}  // namespace epsfs::lib
