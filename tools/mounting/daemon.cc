#include "tools/mounting/daemon.h"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <syslog.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <cstdio>
#include <cstring>
#include <fstream>
#include <new>
#include <thread>

#include "base/error.h"
#include "fs/control/captured_errors.h"
#include "tools/cli/text.h"
#include "tools/mounting/process.h"

namespace epsfs::tools {
namespace {

constexpr auto kTimeForSystemd = std::chrono::seconds(5);

// Whether the name of one of this process's control groups ends with `ending`.
bool IsInGroup(std::string_view ending) {
  std::ifstream groups("/proc/self/cgroup");
  for (std::string line; std::getline(groups, line);) {
    if (line.ends_with(ending)) return true;
  }
  return false;
}

// A scope is a systemd unit for processes that are already running. This scope has no default
// dependencies, so a shutdown leaves the daemon alone, and unmounts after the volume's users stop.
void StartScope(const std::string& scope, const std::string& volume) {
  std::vector<std::string> call = {"busctl", "call", "--system", "org.freedesktop.systemd1"};
  const auto add = [&call](std::initializer_list<std::string> words) {
    call.insert(call.end(), words);
  };
  add({"/org/freedesktop/systemd1", "org.freedesktop.systemd1.Manager", "StartTransientUnit"});
  add({"ssa(sv)a(sa(sv))", scope, "fail", "4"});  // Four properties follow.
  add({"PIDs", "au", "1", std::to_string(getpid())});
  add({"Description", "s", "epsfs daemon for " + Printable(volume)});
  add({"DefaultDependencies", "b", "false"});
  add({"CollectMode", "s", "inactive-or-failed"});
  add({"0"});  // No auxiliary units.
  const control::CapturedErrors errors;
  if (RunProgram(call, kTimeForSystemd) != 0) {
    Fail(EPERM, "systemd did not start {}: {}", scope, errors.LastLine());
  }
}

// systemd kills a login or a service as a whole, so this moves the daemon to a scope of its own.
// Returns once the daemon is there. Throws if systemd runs and the move fails.
void LeaveCallersUnit(const std::string& volume) {
  // An ordinary user could only move to that user's own systemd, which ends at the last logout. A
  // daemon in a mount unit can stay, since the unit lasts as long as the mount.
  if (geteuid() != 0 || access("/run/systemd/system", F_OK) != 0 || IsInGroup(".mount")) return;
  const std::string scope = fmt::format("epsfs-{}.scope", getpid());
  StartScope(scope, volume);
  const auto deadline = std::chrono::steady_clock::now() + kTimeForSystemd;
  while (!IsInGroup("/" + scope)) {
    if (std::chrono::steady_clock::now() > deadline) {
      Fail(ETIMEDOUT, "systemd has not started {} in time", scope);
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(2));
  }
}

}  // namespace

Daemon::Daemon(std::string program, std::string volume)
    : program_(std::move(program)), volume_(std::move(volume)) {
  last_line_.reserve(1024);       // So that repeats are still noticed when no memory is left.
  std::signal(SIGPIPE, SIG_IGN);  // Losing the log's reader is no reason to drop a mount.
  // Freeing memory depends on the daemon, so the kernel must neither make it wait for dirty pages
  // that only it can write, nor kill it when memory runs out. Both settings need privilege.
  prctl(PR_SET_IO_FLUSHER, 1UL, 0UL, 0UL, 0UL);
  std::ofstream("/proc/self/oom_score_adj") << "-1000";
  // When systemd kills all processes, it spares those whose command line starts with '@'. Only a
  // daemon from the initrd may ask for that: any other would keep the root filesystem busy.
  if (access("/etc/initrd-release", F_OK) == 0) program_invocation_name[0] = '@';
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
