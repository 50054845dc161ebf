// Runs other programs, and waits for processes that need not be children of this one.
#pragma once

#include <sys/types.h>

#include <chrono>
#include <optional>
#include <string>
#include <vector>

#include "base/file_descriptor.h"

namespace epsfs::tools {

using TimeLimit = std::optional<std::chrono::milliseconds>;

// Returns a descriptor that becomes readable when the process ends. None if the process is gone.
FileDescriptor WatchProcess(pid_t process);
// Returns false if the time runs out first.
bool AwaitReadable(const FileDescriptor& file, TimeLimit limit = std::nullopt);

// Runs a program from the PATH, and returns its exit code as a shell would. A program that takes
// longer than the limit is killed.
int RunProgram(const std::vector<std::string>& words, TimeLimit limit = std::nullopt);

}  // namespace epsfs::tools
