// Changes the options of a live mount: both the kernel's flags and the daemon's settings.
#pragma once

#include <string>
#include <vector>

#include "tools/mounting/mount_options.h"

namespace epsfs::tools {

// Also commits the volume. Returns a warning for each option that could not be applied.
std::vector<std::string> Remount(const std::string& directory, const MountOptions& options);

}  // namespace epsfs::tools
