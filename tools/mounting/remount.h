// Changing the options of a live mount: the kernel's flags, and what the daemon keeps.
#pragma once

#include <string>
#include <vector>

#include "tools/mounting/mount_options.h"

namespace epsfs::tools {

// Commits the volume too. Returns a warning for each option that could not be applied.
std::vector<std::string> Remount(const std::string& directory, const MountOptions& options);

}  // namespace epsfs::tools
