// The life of one mount, from mounting a Volume to its last commit. mount.epsfs calls Serve.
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
  std::string fsname;                        // What df and findmnt show. Empty means `source`.
  std::string subtype{control::kSubtype};    // The mount's type is fuse.SUBTYPE, or fuse if empty.
  std::vector<std::string> libfuse_options;  // Such as "ro" and "allow_other".
  std::vector<std::string> fixed_options;    // The options that no remount can change.
  // Lets root mount a block device as fuseblk, where umount(2) and sync(2) wait for the daemon.
  bool use_fuseblk = true;
  AdapterOptions adapter;
};

// Throws unless this process could mount on the directory. Call it before touching the volume.
void CheckCanMount(const std::string& directory);

// Mounts the volume on `directory`, an absolute path, and calls `mounted` once the mount answers.
// Serves requests until the directory is unmounted, or until SIGTERM, SIGINT or SIGHUP makes Serve
// unmount it, and then closes the volume. All other threads must have these signals blocked.
void Serve(Volume& volume, LockedDevice& device, const Environment& environment,
           const std::string& directory, const SessionOptions& options,
           const std::function<void()>& mounted);

}  // namespace epsfs::fuse
