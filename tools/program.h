// The epsfs program: chooses a command by the program's name or its first argument, and runs it.
// commands/command_table.h says how to add a command.
#pragma once

#include <string>
#include <vector>

namespace epsfs::tools {

// Runs a whole command line, program name included, and returns the exit code. If the program is
// called NAME.epsfs, it runs the command NAME.
int Run(std::vector<std::string> words);

}  // namespace epsfs::tools
