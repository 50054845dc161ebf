// The commands of the control channel that concern snapshots, and the records that they emit.
//
//   create-snapshot NAME, delete-snapshot NAME
//   list-snapshots          "snapshot" name, 16 bytes of UUID, seconds, nanoseconds, unique bytes
//   compare OLD NEW         "added", "removed" or "changed", path; or "renamed", path, old path
//   send NAME SINCE         "bytes", the next of the stream
#pragma once

#include "fs/control/volume_commands.h"
#include "fs/volume.h"

namespace epsfs::control {

std::vector<Command> SnapshotCommands(Volume& volume, const SnapshotHooks& hooks);

}  // namespace epsfs::control
