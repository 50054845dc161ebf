#include "tools/mounting/daemon.h"

#include <fcntl.h>
#include <sys/wait.h>
#include <syslog.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <cstdio>
#include <cstring>
#include <new>

#include "base/error.h"
#include "tools/cli/text.h"
#include "tools/mounting/survival.h"

namespace epsfs::tools {

Daemon::Daemon(std::string program, std::string volume)
    : program_(std::move(program)), volume_(std::move(volume)) {
  last_line_.reserve(1024);       // So that repeats are still noticed when no memory is left.
  std::signal(SIGPIPE, SIG_IGN);  // Losing the log's reader is no reason to drop a mount.
  SurviveMemoryPressure();
  SurviveLeavingTheInitrd();
}

std::optional<int> Daemon::Fork() {
  // An inherited descriptor would keep its pipe open, or its lock held, until the unmount.
  closefrom(STDERR_FILENO + 1);
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) FailErrno("cannot make a pipe");
  const FileDescriptor from_child(ends[0]);
  to_parent_ = FileDescriptor(ends[1]);
  std::signal(SIGCHLD, SIG_DFL);
  const pid_t child = fork();
  if (child < 0) FailErrno("cannot start the daemon");
  if (child == 0) return std::nullopt;

  to_parent_ = {};
  if (char ready = 0; TEMP_FAILURE_RETRY(read(from_child.get(), &ready, 1)) == 1) return 0;
  int status = 0;
  if (waitpid(child, &status, 0) < 0) FailErrno("lost the daemon");
  if (WIFSIGNALED(status)) Fail(EIO, "the daemon died: {}", strsignal(WTERMSIG(status)));
  return WEXITSTATUS(status);
}

void Daemon::Detach() {
  if (chdir("/") != 0) Log("cannot leave the working directory");
  if (!to_parent_) return;
  setsid();
  try {
    LeaveCallersUnit(volume_);
  } catch (const Error& error) {
    Log(fmt::format("the mount will end with this login or service, since {}", error.what()));
  } catch (const std::bad_alloc&) {
    Log("the mount will end with this login or service, since the daemon is out of memory");
  }
  openlog("epsfs", LOG_PID, LOG_DAEMON);
  {
    const Lock lock(mutex_);
    detached_ = true;
  }
  const FileDescriptor null(open("/dev/null", O_RDWR | O_CLOEXEC));
  for (const int stream : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) dup2(null.get(), stream);
  if (write(to_parent_.get(), "", 1) != 1)
    Log("the mount command ended before the mount was ready");
  to_parent_ = {};
}

void Daemon::Log(std::string_view line) noexcept {
  const Lock lock(mutex_);
  if (line == last_line_) return;
  try {
    last_line_ = line;
    if (detached_) {
      syslog(LOG_ERR, "%s", Printable(fmt::format("{}: {}", volume_, line)).c_str());
    } else {
      Complain(program_, line);
    }
  } catch (const std::bad_alloc&) {
    LogWithoutMemory(line);
  }
}

void Daemon::LogWithoutMemory(std::string_view line) {
  std::array<char, 900> text{};  // glibc's syslog allocates for more than about that.
  char* const end =
      fmt::format_to_n(text.data(), text.size() - 1, "{}: {}", detached_ ? volume_ : program_, line)
          .out;
  std::replace_if(text.data(), end, [](char c) { return c < ' ' || c > '~'; }, '?');
  if (detached_) {
    syslog(LOG_ERR, "%s", text.data());
  } else {
    std::fprintf(stderr, "%s\n", text.data());  // NOLINT(modernize-use-std-print)
  }
}

}  // namespace epsfs::tools
