// What follows -o.
#pragma once

#include <set>
#include <string>
#include <vector>

#include "fs/fuse/serve.h"
#include "fs/volume.h"

namespace epsfs::tools {

struct MountOptions {
  // For when the device turns out to be write-protected.
  void MakeReadOnly();

  VolumeOptions volume;
  fuse::SessionOptions session;
  bool remount = false;
  bool take_over = false;
  // The settings that the lists name, such as "cache=", since a remount leaves the others alone.
  // Every option for access times counts as "atime".
  std::set<std::string> named;
  std::vector<std::string> warnings;  // About options that are taken, and not obeyed.
};

// Commas between double quotes, as in an SELinux context, do not separate.
std::vector<std::string> SplitMountOptions(const std::vector<std::string>& lists);

// Takes lists that are separated by commas. Of two options that disagree, the later counts. Throws
// a UsageError, unless `sloppy`, for an option that it does not know.
MountOptions ParseMountOptions(const std::vector<std::string>& lists, bool sloppy);

}  // namespace epsfs::tools
