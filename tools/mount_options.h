// What follows -o.
#pragma once

#include <string>
#include <vector>

#include "fs/fuse/session.h"
#include "fs/volume.h"

namespace epsfs::tools {

struct MountOptions {
  // For when the device turns out to be write-protected.
  void MakeReadOnly();

  VolumeOptions volume;
  fuse::SessionOptions session;
  bool remount = false;
  bool take_over = false;
};

// Takes lists that are separated by commas. Of two options that disagree, the later counts. Throws
// a UsageError, unless `sloppy`, for an option that it does not know.
MountOptions ParseMountOptions(const std::vector<std::string>& lists, bool sloppy);

}  // namespace epsfs::tools
