// The commands of the control channel: what the daemon runs for each.
#pragma once

#include "fs/control/server.h"

namespace epsfs {
class Volume;
}

namespace epsfs::control {

// What a mount has to do about snapshots.
struct SnapshotHooks {
  // Before one is made.
  std::function<void()> taking = [] {};
  // With the name of each that has been made or deleted.
  std::function<void(std::string_view)> changed = [](std::string_view) {};
};

// Most answer with facts, a record for each: "number", "text" or "uuid", a key, and its value. The
// keys are those of --json, where a slash nests them, so they can be added to but never changed.
std::vector<Command> VolumeCommands(Volume& volume, const SnapshotHooks& hooks = {});

}  // namespace epsfs::control
