#include "tools/mounting/process.h"

#include <poll.h>
#include <spawn.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>

#include "base/error.h"

namespace epsfs::tools {

FileDescriptor WatchProcess(pid_t process) {
  return FileDescriptor(static_cast<int>(syscall(SYS_pidfd_open, process, 0)));
}

bool AwaitReadable(const FileDescriptor& file, TimeLimit limit) {
  pollfd state{file.get(), POLLIN};
  return TEMP_FAILURE_RETRY(poll(&state, 1, limit ? static_cast<int>(limit->count()) : -1)) > 0;
}

int RunProgram(const std::vector<std::string>& words, TimeLimit limit) {
  std::vector<char*> pointers;
  pointers.reserve(words.size() + 1);
  for (const std::string& word : words) pointers.push_back(const_cast<char*>(word.c_str()));
  pointers.push_back(nullptr);
  pid_t child = 0;
  errno = posix_spawnp(&child, pointers[0], nullptr, nullptr, pointers.data(), environ);
  if (errno != 0) FailErrno("cannot run {}", words[0]);
  if (const FileDescriptor end = WatchProcess(child); end && !AwaitReadable(end, limit)) {
    kill(child, SIGKILL);
  }
  int status = 0;
  if (TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) < 0) FailErrno("lost {}", words[0]);
  return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

}  // namespace epsfs::tools
