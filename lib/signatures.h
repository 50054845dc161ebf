// What other programs may have left on a volume, as libblkid sees it.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "storage/devices/device.h"

namespace epsfs::lib {

// Such as "a filesystem of type ext4" or "a partition table of type gpt". It does not know epsfs.
// Magic numbers at or after `end_offset` do not count. With such a limit, an unreadable sector ends
// the search and is no error: it must not keep a volume from being mounted or repaired.
std::optional<std::string> DescribeForeignContents(Device& device,
                                                   uint64_t end_offset = UINT64_MAX);

// Erases every magic number that it finds, so that nothing mistakes the volume for what it was.
void WipeForeignSignatures(const std::string& path);

}  // namespace epsfs::lib
