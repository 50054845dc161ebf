// The daemon's end of the control channel (see protocol.h). It runs each command as a job, on a
// thread of its own, and keeps the job's output until the caller fetches it.
#pragma once

#include <sys/types.h>
#include <unistd.h>

#include <functional>
#include <map>
#include <memory>

#include "base/mutex.h"
#include "fs/control/protocol.h"

namespace epsfs::control {

// Where a running command sends its results. Once the caller has cancelled, died or stopped
// polling, Emit and Progress throw an exception that is not an Error. A command must not catch
// that.
class Output {
 public:
  virtual ~Output() = default;

  // Blocks while the caller has too much output left to fetch.
  virtual void Emit(const Words& record) = 0;
  virtual void Progress(std::string_view phase, uint64_t done, uint64_t total) = 0;
  // The process that asked for the command, or 0 if it is in another PID namespace.
  virtual pid_t caller_pid() const { return getpid(); }
};

using Arguments = std::span<const std::string>;  // The words after a command's name.

struct Command {
  enum class Access : uint8_t {
    kOwner,   // Root and the user who mounted. For commands that change or reveal files.
    kAnyone,  // Any user who can open a directory of the mount.
  };

  std::string_view name;
  Access access = Access::kOwner;
  // If the function throws, the caller gets the errno and the message.
  std::function<void(Arguments, Output&)> run;
};

// Thread-safe.
class Server {
 public:
  Server(std::vector<Command> commands, uint32_t owner_uid);
  ~Server();

  // Answers one request packet within a fraction of a second. A refusal goes into the reply, and
  // Serve throws only if it lacks the memory even for that. A job is cancelled if `caller_pid`
  // dies.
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
