// The caller's end of the control channel: has a mount's daemon run a command. Thread-safe.
#pragma once

#include "base/findings.h"
#include "fs/control/server.h"

namespace epsfs::control {

// Runs the command `words`, such as {"set-label", "photos"}, in the daemon of the mount on
// `directory`, and passes its records and progress to `output`. Throws an Error if the command
// fails. If `output` throws, the command is cancelled.
void RunOnMount(const std::string& directory, const Words& words, Output& output);

// Like RunOnMount, but `ask` carries each request to the daemon. Two threads may call `ask` at
// once.
void RunJob(const std::function<Reply(const Request&)>& ask, const Words& words, Output& output);

// Runs the "scrub" command, and passes what it finds to `findings`.
void ScrubMount(const std::string& directory, Findings& findings);

}  // namespace epsfs::control
