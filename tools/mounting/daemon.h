// Going into the background, in two steps, so that whatever fails before the second is still
// reported to whoever started the program.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "base/file_descriptor.h"
#include "base/mutex.h"

namespace epsfs::tools {

class Daemon {
 public:
  // Log lines name the program and, in the background, the volume. It must be made before any
  // thread, which then has what survival.h gives.
  Daemon(std::string program, std::string volume);

  // Forks, and so must come before any thread. The child gets none. The parent waits until the
  // child has detached or ended, and gets the code to exit with.
  std::optional<int> Fork();
  // Lets go of the working directory and, after Fork, of the parent, its terminal and its
  // systemd unit.
  void Detach();

  // To standard error or, once detached, to syslog. A line that repeats is logged once. It works
  // when no memory is left. Thread-safe.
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
