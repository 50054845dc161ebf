// Running other programs, and waiting for processes that are not children of this one.
#pragma once

#include <sys/types.h>

#include <chrono>
#include <optional>
#include <string>
#include <vector>

#include "base/file_descriptor.h"

namespace epsfs::tools {

using TimeLimit = std::optional<std::chrono::milliseconds>;

// A descriptor that becomes readable once the process has ended. None if it has ended already.
FileDescriptor WatchProcess(pid_t process);
// False if the time runs out first.
bool AwaitReadable(const FileDescriptor& file, TimeLimit limit = std::nullopt);

// Runs a program from the PATH, and returns its exit code as a shell would. A program that takes
// longer than the limit is killed.
int RunProgram(const std::vector<std::string>& words, TimeLimit limit = std::nullopt);

}  // namespace epsfs::tools
