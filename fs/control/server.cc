#include "fs/control/server.h"

#include <poll.h>
#include <sys/syscall.h>

#include <algorithm>
#include <chrono>
#include <exception>
#include <system_error>
#include <thread>
#include <utility>

#include "base/error.h"
#include "base/file_descriptor.h"
#include "base/memory.h"
#include "fs/control/window.h"

namespace epsfs::control {
namespace {

using std::chrono::steady_clock;

constexpr auto kLongestPoll = std::chrono::milliseconds(200);
// A caller that is silent for this long counts as gone. That covers a stopped process, and a
// process that the daemon cannot watch.
constexpr auto kLease = std::chrono::seconds(10);
constexpr size_t kMaxWaitingBytes = 256 << 10;
// How often a job that waits for its caller looks whether the caller is still alive.
constexpr auto kWatchInterval = std::chrono::milliseconds(50);
// An abandoned job is one whose caller is gone. It runs on until its next Emit or Progress.
constexpr auto kLongestWaitForAbandoned = std::chrono::seconds(2);
constexpr size_t kMaxJobsPerUser = 8;
constexpr size_t kMaxAbandonedJobsPerUser = 32;

struct Cancelled : std::exception {
  const char* what() const noexcept override {
    return "the command was given up, since its caller had stopped listening";
  }
};

// Returns a descriptor that becomes readable when the process ends. The descriptor is invalid for a
// PID of 0, or for any thread but a process's first.
FileDescriptor WatchProcess(pid_t process) {
  return FileDescriptor(static_cast<int>(syscall(SYS_pidfd_open, process, 0)));
}

void PutFailure(const std::exception_ptr& failure, Reply& reply) {
  try {
    std::rethrow_exception(failure);
  } catch (const Error& error) {
    reply.error = error.code();
    reply.message = error.what();
  } catch (const std::bad_alloc&) {
    reply.error = ENOMEM;
    reply.message = "the mount's daemon is out of memory";
  } catch (const std::exception& other) {
    reply.error = ECANCELED;
    reply.message = other.what();
  }
}

}  // namespace

class Server::Job final : public Output {
 public:
  using List = std::vector<std::shared_ptr<Job>>;

  Job(uint32_t uid, pid_t pid) : uid_(uid), pid_(pid), caller_(WatchProcess(pid)) {}

  // Starts the job's thread, which first waits for the `abandoned` jobs to release what they hold.
  void Launch(const Command& command, const Words& words, List abandoned) {
    try {
      thread_ = std::jthread([this, &command, words, abandoned = std::move(abandoned),
                              memory = ThreadStartMemory()]() mutable {
        memory.Spend();
        const auto deadline = steady_clock::now() + kLongestWaitForAbandoned;
        for (const auto& job : std::exchange(abandoned, {})) job->AwaitEnd(deadline);
        Run(command, words);
      });
    } catch (const std::system_error& error) {
      Fail(EAGAIN, "the mount's daemon cannot start a thread: {}", error.what());
    }
  }

  void Emit(const Words& record) override {
    Lock lock(mutex_);
    for (RequireWanted(); output_.size() > kMaxWaitingBytes; RequireWanted()) {
      lock.WaitUntil(changed_, steady_clock::now() + kWatchInterval);
    }
    AppendRecord(record, output_);
    changed_.notify_all();
  }

  void Progress(std::string_view phase, uint64_t done, uint64_t total) override {
    const Lock lock(mutex_);
    RequireWanted();
    status_.phase = phase;
    status_.done = done;
    status_.total = total;
  }

  pid_t caller_pid() const override { return pid_; }

  Reply Poll(WindowState window) {
    Lock lock(mutex_);
    const auto deadline = steady_clock::now() + kLongestPoll;
    lease_end_ = deadline + kLease;
    while (running_ && output_.empty() && steady_clock::now() < deadline) {
      lock.WaitUntil(changed_, deadline);
    }
    Reply reply = status_;
    if (failure_) PutFailure(failure_, reply);
    TakeOutput(window, reply);
    reply.ended = collected_ = !running_ && output_.empty();
    changed_.notify_all();
    return reply;
  }

  void Renew() {
    const Lock lock(mutex_);
    lease_end_ = steady_clock::now() + kLease;
  }

  void Cancel() {
    const Lock lock(mutex_);
    cancelled_ = true;
    changed_.notify_all();
  }

  void Join() { thread_.join(); }

  enum class State : uint8_t {
    kWanted,
    kAbandoned,
    kSpent,  // The job has ended, and nobody will ask about it again.
  };

  // Returns the job's state. If nobody wants the job any more, this also cancels it.
  State Review() {
    const Lock lock(mutex_);
    if (!collected_ && IsWanted()) return State::kWanted;
    cancelled_ = true;
    changed_.notify_all();
    return running_ ? State::kAbandoned : State::kSpent;
  }
  uint32_t uid() const { return uid_; }

 private:
  bool IsWanted() const REQUIRES(mutex_) {
    pollfd ended{caller_.get(), POLLIN};
    return !cancelled_ && steady_clock::now() < lease_end_ && poll(&ended, 1, 0) <= 0;
  }
  void RequireWanted() const REQUIRES(mutex_) {
    if (!IsWanted()) throw Cancelled();
  }

  void TakeOutput(WindowState window, Reply& reply) REQUIRES(mutex_) {
    const bool bulk = running_ && output_.size() > Reply::kMaxOutputBytes;
    if (bulk && window == WindowState::kOpen && window_.Write(output_)) {
      reply.window_bytes = output_.size();
      output_.clear();
      return;
    }
    if (bulk && window == WindowState::kWanted && !window_) {
      window_ = Window::Create();
      if (window_) reply.window_address = window_.address();
    }
    reply.output = output_.substr(0, Reply::kMaxOutputBytes);
    output_.erase(0, reply.output.size());
  }

  void AwaitEnd(steady_clock::time_point deadline) {
    Lock lock(mutex_);
    while (running_ && steady_clock::now() < deadline) lock.WaitUntil(changed_, deadline);
  }

  // Nothing outside the try allocates, since an exception that left the thread would end the
  // daemon.
  void Run(const Command& command, const Words& words) {
    std::exception_ptr failure;
    try {
      command.run(std::span(words).subspan(1), *this);
    } catch (const std::exception&) {
      failure = std::current_exception();
    }
    const Lock lock(mutex_);
    failure_ = std::move(failure);
    running_ = false;
    window_ = {};  // An ended job stays listed for a while, and must not hold this memory.
    changed_.notify_all();
  }

  const uint32_t uid_;
  const pid_t pid_;
  const FileDescriptor caller_;
  Mutex mutex_;
  std::condition_variable changed_;
  Reply status_ GUARDED_BY(mutex_);
  std::exception_ptr failure_ GUARDED_BY(mutex_);
  std::string output_ GUARDED_BY(mutex_);
  Window window_ GUARDED_BY(mutex_);
  steady_clock::time_point lease_end_ GUARDED_BY(mutex_) = steady_clock::now() + kLease;
  bool running_ GUARDED_BY(mutex_) = true;
  bool cancelled_ GUARDED_BY(mutex_) = false;
  bool collected_ GUARDED_BY(mutex_) = false;
  std::jthread thread_;  // Last, so that it is joined first.
};

Server::Server(std::vector<Command> commands, uint32_t owner_uid)
    : commands_(std::move(commands)), owner_uid_(owner_uid) {}

Server::~Server() { Stop(); }

Packet Server::Serve(uint32_t caller_uid, std::string_view packet, pid_t caller_pid) {
  std::shared_ptr<Job> job;
  try {
    const Request request = Request::Decode(packet);
    const uint64_t number =
        request.verb == Verb::kStart ? Start(caller_uid, caller_pid, request.words) : request.job;
    job = Find(caller_uid, number);
    if (request.verb == Verb::kRenew) {
      job->Renew();
      return Reply{.job = number}.Encode();
    }
    if (request.verb == Verb::kCancel) job->Cancel();
    Reply reply = job->Poll(request.window);
    reply.job = number;
    return reply.Encode();
  } catch (const std::exception&) {
    if (job) job->Cancel();  // Some of its output may have been lost.
    Reply refusal{.ended = true};
    PutFailure(std::current_exception(), refusal);
    return refusal.Encode();
  }
}

uint64_t Server::Start(uint32_t caller_uid, pid_t caller_pid, const Words& words) {
  const auto command = std::ranges::find(commands_, words.front(), &Command::name);
  if (command == commands_.end()) {
    Fail(ENOTSUP, "the mount's daemon has no command '{}'", Escape(words.front()));
  }
  if (command->access == Command::Access::kOwner && caller_uid != 0 && caller_uid != owner_uid_) {
    Fail(EPERM, "only root and the user who mounted a volume may run '{}' on it", command->name);
  }
  const Lock lock(mutex_);
  if (stopped_) Fail(ESHUTDOWN, "the volume is being unmounted");
  std::erase_if(jobs_, [](const auto& job) { return job.second->Review() == Job::State::kSpent; });
  Job::List abandoned;
  size_t own_wanted = 0;
  size_t own_abandoned = 0;
  for (const auto& [number, job] : jobs_) {
    const bool wanted = job->Review() == Job::State::kWanted;
    if (!wanted) abandoned.push_back(job);
    if (job->uid() == caller_uid) ++(wanted ? own_wanted : own_abandoned);
  }
  if (own_wanted >= kMaxJobsPerUser || own_abandoned >= kMaxAbandonedJobsPerUser) {
    Fail(EBUSY, "{} of your commands are running on this mount already",
         own_wanted + own_abandoned);
  }
  // The job is listed before it runs, so that no failure leaves one running that Stop cannot find.
  const auto entry =
      jobs_.emplace(++last_job_, std::make_shared<Job>(caller_uid, caller_pid)).first;
  try {
    entry->second->Launch(*command, words, std::move(abandoned));
  } catch (...) {
    jobs_.erase(entry);
    throw;
  }
  return last_job_;
}

std::shared_ptr<Server::Job> Server::Find(uint32_t caller_uid, uint64_t number) {
  const Lock lock(mutex_);
  const auto found = jobs_.find(number);
  if (found == jobs_.end() || found->second->uid() != caller_uid) {
    Fail(ESRCH, "the mount's daemon is no longer running this command");
  }
  return found->second;
}

void Server::Stop() {
  const Lock lock(mutex_);
  stopped_ = true;
  for (const auto& [number, job] : jobs_) job->Cancel();
  for (const auto& [number, job] : std::exchange(jobs_, {})) job->Join();
}

}  // namespace epsfs::control
