// The commands of the epsfs program, and the choice among them.
#pragma once

#include "tools/command.h"

namespace epsfs::tools {

Command FsckCommand();
Command MkfsCommand();
Command MountCommand();
Command ScrubCommand();
Command UmountCommand();

// Runs a whole command line and returns its exit code. Called as NAME.epsfs, the program runs the
// command NAME.
int Run(std::vector<std::string> words);

}  // namespace epsfs::tools
