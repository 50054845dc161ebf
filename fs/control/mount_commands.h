// The commands of the control channel that are about the mount rather than the volume.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "fs/control/server.h"
#include "fs/volume.h"

namespace epsfs::control {

// What stays the same for as long as a mount lasts.
struct MountIdentity {
  std::string volume;                      // Its absolute path, or its name on Ceph.
  std::vector<std::string> fixed_options;  // As they were given. A remount cannot change them.
};

// Runs after a remount has changed the volume's options. It gets the new value of sync_changes, if
// the remount gave one, since that option is the frontend's.
using RemountHook = std::function<void(std::optional<bool> sync_changes)>;

// "mount" answers with facts, as the commands of control.h do: volume, pid, pid_namespace,
// cache_bytes, and options, which is what the daemon has in force, as it would follow -o.
//
// "remount" takes pairs of a key and a number. The keys are cache_bytes, commit_nanoseconds,
// discard, atime (an AtimePolicy), directory_atime and sync_changes.
std::vector<Command> MountCommands(Volume& volume, const MountIdentity& identity,
                                   const RemountHook& remounted);

// A number that two processes share if their process ids mean the same. 0 without /proc.
uint64_t PidNamespace();

}  // namespace epsfs::control
