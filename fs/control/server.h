// The daemon's end of the control channel.
#pragma once

#include <sys/types.h>
#include <unistd.h>

#include <functional>
#include <map>
#include <memory>

#include "base/mutex.h"
#include "fs/control/protocol.h"

namespace epsfs::control {

// How a running command reaches its caller. Once the caller has cancelled it, ended or stopped
// polling, Emit and Progress throw something that is no Error, which the command must let pass.
class Output {
 public:
  virtual ~Output() = default;

  // Waits while the caller is behind.
  virtual void Emit(const Words& record) = 0;
  virtual void Progress(std::string_view phase, uint64_t done, uint64_t total) = 0;
  // The process that asked for the command, or 0 if it is in another PID namespace.
  virtual pid_t caller_pid() const { return getpid(); }
};

using Arguments = std::span<const std::string>;  // The words after a command's name.

struct Command {
  enum class Access : uint8_t {
    kOwner,  // Root and the mount's owner. For whatever changes anything, or sees past permissions.
    kAnyone,  // Who can open a directory of the mount.
  };

  std::string_view name;
  Access access = Access::kOwner;
  // What it throws reaches the caller.
  std::function<void(Arguments, Output&)> run;
};

// Thread-safe.
class Server {
 public:
  Server(std::vector<Command> commands, uint32_t owner_uid);
  ~Server();

  // Answers within a fraction of a second. A refusal is in the reply, and it throws only if it
  // lacks the memory even for that. A job ends with the process `caller_pid`, if that is given.
  Packet Serve(uint32_t caller_uid, std::string_view packet, pid_t caller_pid = 0);
  // Cancels every job, waits for them, and starts no more.
  void Stop();

 private:
  class Job;

  uint64_t Start(uint32_t caller_uid, pid_t caller_pid, const Words& words);
  std::shared_ptr<Job> Find(uint32_t caller_uid, uint64_t number);

  const std::vector<Command> commands_;
  const uint32_t owner_uid_;
  Mutex mutex_;
  std::map<uint64_t, std::shared_ptr<Job>> jobs_ GUARDED_BY(mutex_);
  uint64_t last_job_ GUARDED_BY(mutex_) = 0;
  bool stopped_ GUARDED_BY(mutex_) = false;
};

}  // namespace epsfs::control
