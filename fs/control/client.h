// How a program calls the commands of a mount's control channel.
#pragma once

#include "base/findings.h"
#include "fs/control/server.h"

namespace epsfs::control {

// Has the daemon of the mount on `directory` run a command, and throws what that throws. Progress
// comes several times a second. If `output` throws, the command is cancelled.
void RunOnMount(const std::string& directory, const Words& words, Output& output);

// Volume::Scrub, from outside the daemon.
void ScrubMount(const std::string& directory, Findings& findings);

}  // namespace epsfs::control
