#include "fs/fuse/control_server.h"

#include <algorithm>
#include <chrono>
#include <thread>

#include "base/error.h"

namespace epsfs::fuse {
namespace {

using std::chrono::steady_clock;

constexpr auto kLongestPoll = std::chrono::milliseconds(200);
// A caller that is killed cannot cancel its job. One that is silent this long counts as gone.
constexpr auto kLease = std::chrono::seconds(10);
constexpr size_t kMaxWaitingBytes = 256 << 10;
constexpr ptrdiff_t kMaxJobsPerUser = 8;

struct Cancelled : std::exception {
  const char* what() const noexcept override {
    return "the command was given up, since its caller had stopped listening";
  }
};

}  // namespace

class ControlServer::Job final : public ControlOutput {
 public:
  Job(uint32_t uid, const ControlCommand& command, const Words& words)
      : uid_(uid), thread_([this, &command, words] { Run(command, words); }) {}

  void Emit(const Words& record) override {
    Lock lock(mutex_);
    for (RequireWanted(); output_.size() > kMaxWaitingBytes; RequireWanted()) {
      lock.WaitUntil(changed_, lease_end_);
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

  ControlReply Poll() {
    Lock lock(mutex_);
    const auto deadline = steady_clock::now() + kLongestPoll;
    lease_end_ = deadline + kLease;
    while (running_ && output_.empty() && steady_clock::now() < deadline) {
      lock.WaitUntil(changed_, deadline);
    }
    ControlReply reply = status_;
    reply.output = output_.substr(0, ControlReply::kMaxOutputBytes);
    output_.erase(0, reply.output.size());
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

  // It has ended, and nobody will ask after it again.
  bool spent() {
    const Lock lock(mutex_);
    return !running_ && (collected_ || !IsWanted());
  }
  uint32_t uid() const { return uid_; }

 private:
  bool IsWanted() const REQUIRES(mutex_) { return !cancelled_ && steady_clock::now() < lease_end_; }
  void RequireWanted() const REQUIRES(mutex_) {
    if (!IsWanted()) throw Cancelled();
  }

  void Run(const ControlCommand& command, const Words& words) {
    Error outcome(0, "");
    try {
      command.run(std::span(words).subspan(1), *this);
    } catch (const Error& error) {
      outcome = error;
    } catch (const std::exception& failure) {
      outcome = Error(ECANCELED, failure.what());
    }
    const Lock lock(mutex_);
    status_.error = outcome.code();
    status_.message = outcome.what();
    running_ = false;
    changed_.notify_all();
  }

  const uint32_t uid_;
  Mutex mutex_;
  std::condition_variable changed_;
  ControlReply status_ GUARDED_BY(mutex_);
  std::string output_ GUARDED_BY(mutex_);
  steady_clock::time_point lease_end_ GUARDED_BY(mutex_) = steady_clock::now() + kLease;
  bool running_ GUARDED_BY(mutex_) = true;
  bool cancelled_ GUARDED_BY(mutex_) = false;
  bool collected_ GUARDED_BY(mutex_) = false;
  std::jthread thread_;  // Last, so that it starts last and is joined first.
};

ControlServer::ControlServer(std::vector<ControlCommand> commands, uint32_t owner_uid)
    : commands_(std::move(commands)), owner_uid_(owner_uid) {}

ControlServer::~ControlServer() { Stop(); }

ControlPacket ControlServer::Serve(uint32_t caller_uid, std::string_view packet) {
  try {
    const ControlRequest request = ControlRequest::Decode(packet);
    const uint64_t number =
        request.verb == ControlVerb::kStart ? Start(caller_uid, request.words) : request.job;
    const std::shared_ptr<Job> job = Find(caller_uid, number);
    if (request.verb == ControlVerb::kRenew) {
      job->Renew();
      return ControlReply{.job = number}.Encode();
    }
    if (request.verb == ControlVerb::kCancel) job->Cancel();
    ControlReply reply = job->Poll();
    reply.job = number;
    return reply.Encode();
  } catch (const Error& error) {
    return ControlReply{.ended = true, .error = error.code(), .message = error.what()}.Encode();
  }
}

uint64_t ControlServer::Start(uint32_t caller_uid, const Words& words) {
  const auto command = std::ranges::find(commands_, words.front(), &ControlCommand::name);
  if (command == commands_.end()) {
    Fail(ENOTSUP, "the mount's daemon has no command '{}'", Escape(words.front()));
  }
  if (command->access == ControlCommand::Access::kOwner && caller_uid != 0 &&
      caller_uid != owner_uid_) {
    Fail(EPERM, "only root and the user who mounted a volume may run '{}' on it", command->name);
  }
  const Lock lock(mutex_);
  if (stopped_) Fail(ESHUTDOWN, "the volume is being unmounted");
  std::erase_if(jobs_, [](const auto& job) { return job.second->spent(); });
  if (std::ranges::count(jobs_, caller_uid, [](const auto& job) { return job.second->uid(); }) >=
      kMaxJobsPerUser) {
    Fail(EBUSY, "{} of your commands are running on this mount already", kMaxJobsPerUser);
  }
  jobs_.emplace(++last_job_, std::make_shared<Job>(caller_uid, *command, words));
  return last_job_;
}

std::shared_ptr<ControlServer::Job> ControlServer::Find(uint32_t caller_uid, uint64_t number) {
  const Lock lock(mutex_);
  const auto found = jobs_.find(number);
  if (found == jobs_.end() || found->second->uid() != caller_uid) {
    Fail(ESRCH, "the mount's daemon is no longer running this command");
  }
  return found->second;
}

void ControlServer::Stop() {
  const Lock lock(mutex_);
  stopped_ = true;
  for (const auto& [number, job] : jobs_) job->Cancel();
  for (const auto& [number, job] : std::exchange(jobs_, {})) job->Join();
}

}  // namespace epsfs::fuse
