// Turns the mount command into a daemon in two steps: Fork, and then Detach once the mount answers.
// A failure between the two is still reported to whoever started the command.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "base/file_descriptor.h"
#include "base/mutex.h"

namespace epsfs::tools {

class Daemon {
 public:
  // The names are for log lines. Construct this before any thread starts, since threads inherit the
  // protection against memory pressure that the constructor sets up.
  Daemon(std::string program, std::string volume);

  // Must come before any thread starts. Returns none in the child. In the parent, waits until the
  // child has detached or ended, and returns the code to exit with.
  std::optional<int> Fork();
  // Leaves the working directory. After Fork, also lets the parent exit, and leaves the parent's
  // terminal and systemd unit.
  void Detach();

  // Logs to standard error or, once detached, to syslog. A line that equals the last is dropped.
  // Works when no memory is left. This is the only thread-safe member.
  void Log(std::string_view line) noexcept;

 private:
  void LogWithoutMemory(std::string_view line) REQUIRES(mutex_);

  const std::string program_;
  const std::string volume_;
  FileDescriptor to_parent_;
  Mutex mutex_;
  bool detached_ GUARDED_BY(mutex_) = false;
  std::string last_line_ GUARDED_BY(mutex_);
};

}  // namespace epsfs::tools
