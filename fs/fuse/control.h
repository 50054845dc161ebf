// The commands of the control channel: what the daemon runs for each, and how a program calls it.
#pragma once

#include "base/findings.h"
#include "fs/fuse/control_server.h"

namespace epsfs {
class Volume;
}

namespace epsfs::fuse {

// Most answer with facts, a record for each: "number", "text" or "uuid", a key, and its value. The
// keys are those of --json, where a slash nests them, so they can be added to but never changed.
// `snapshot_changed` is told the name of each that has been made or deleted.
std::vector<ControlCommand> ControlCommands(
    Volume& volume,
    const std::function<void(std::string_view)>& snapshot_changed = [](std::string_view) {});

// Has the daemon of the mount on `directory` run a command, and throws what that throws. Progress
// comes several times a second. If `output` throws, the command is cancelled.
void RunOnMount(const std::string& directory, const Words& words, ControlOutput& output);

// Volume::Scrub, from outside the daemon.
void ScrubMount(const std::string& directory, Findings& findings);

}  // namespace epsfs::fuse
