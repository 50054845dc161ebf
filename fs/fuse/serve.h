// One mount of a Volume, from mounting to the last commit.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "fs/control/mount_table.h"
#include "fs/fuse/adapter.h"
#include "fs/volume.h"
#include "storage/devices/locked_device.h"

namespace epsfs::fuse {

struct SessionOptions {
  std::string source;                        // The volume's absolute path, or its name on Ceph.
  std::string fsname;                        // What df and findmnt call it, if not that.
  std::string subtype{control::kSubtype};    // The type is fuse.SUBTYPE or, with none, fuse.
  std::vector<std::string> libfuse_options;  // Such as "ro" and "allow_other".
  std::vector<std::string> fixed_options;    // As in control::MountIdentity.
  // Lets root mount a block device as fuseblk, where umount(2) and sync(2) wait for the daemon.
  bool use_fuseblk = true;
  AdapterOptions adapter;
};

// Throws unless this process could mount on the directory. It is for refusing early, before the
// volume is touched.
void CheckCanMount(const std::string& directory);

// Mounts the volume on the directory, an absolute path, and calls `mounted` once the mount answers.
// Serves it until it is unmounted, or until SIGTERM, SIGINT or SIGHUP, which unmount it. Then
// closes the volume. Other threads must have those signals blocked.
void Serve(Volume& volume, LockedDevice& device, const Environment& environment,
           const std::string& directory, const SessionOptions& options,
           const std::function<void()>& mounted);

}  // namespace epsfs::fuse
