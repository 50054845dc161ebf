// What other programs may have left on a volume, as libblkid sees it.
#pragma once

#include <optional>
#include <string>

namespace epsfs::tools {

// Such as "a filesystem of type ext4" or "a partition table of type gpt". It does not know epsfs.
std::optional<std::string> DescribeForeignContents(const std::string& path);

// Erases every magic number that it finds, so that nothing mistakes the volume for what it was.
void WipeForeignSignatures(const std::string& path);

}  // namespace epsfs::tools
