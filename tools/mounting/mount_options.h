// Parses mount options, such as "-o noatime,cache=2G". To add one, see kSettings in the .cc file.
#pragma once

#include <set>
#include <string>
#include <vector>

#include "fs/fuse/serve.h"
#include "fs/volume.h"

namespace epsfs::tools {

struct MountOptions {
  // Has the effect of "ro". Used for -r, and when the device turns out to be write-protected.
  void MakeReadOnly();

  VolumeOptions volume;
  fuse::SessionOptions session;
  bool remount = false;
  bool take_over = false;
  // The settings that the lists name, such as "cache=", since a remount leaves the others alone.
  // Every option for access times counts as "atime".
  std::set<std::string> named;
  std::vector<std::string> warnings;  // About options that are accepted but not obeyed.
};

// Splits lists at their commas, except between double quotes, as in an SELinux context.
std::vector<std::string> SplitMountOptions(const std::vector<std::string>& lists);

// Each list is the value of one -o. If two options disagree, the later one counts. An unknown
// option is a UsageError, unless `sloppy`.
MountOptions ParseMountOptions(const std::vector<std::string>& lists, bool sloppy);

}  // namespace epsfs::tools
