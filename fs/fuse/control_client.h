// How a program calls the commands of a mount's control channel.
#pragma once

#include "base/findings.h"
#include "fs/fuse/control_server.h"

namespace epsfs::fuse {

// Has the daemon of the mount on `directory` run a command, and throws what that throws. Progress
// comes several times a second. If `output` throws, the command is cancelled.
void RunOnMount(const std::string& directory, const Words& words, ControlOutput& output);

// Volume::Scrub, from outside the daemon.
void ScrubMount(const std::string& directory, Findings& findings);

}  // namespace epsfs::fuse
