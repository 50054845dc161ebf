#include "fs/control/client.h"

#include <fcntl.h>

#include <condition_variable>
#include <thread>

#include "base/error.h"
#include "base/file_descriptor.h"
#include "fs/control/window.h"

namespace epsfs::control {
namespace {

constexpr auto kRenewalInterval = std::chrono::seconds(2);

// Turns records back into the findings that the daemon sent.
class FindingsReceiver final : public Output {
 public:
  explicit FindingsReceiver(Findings& findings) : findings_(findings) {}

  void Emit(const Words& record) override {
    if (record[0] == "problem") findings_.Problem(record.at(1));
    if (record[0] == "corrected") findings_.Corrected(record.at(1));
    if (record[0] == "damaged") findings_.Damaged(record.at(1), record.at(2));
  }
  void Progress(std::string_view phase, uint64_t done, uint64_t total) override {
    findings_.Progress(phase, done, total);
  }

 private:
  Findings& findings_;
};

}  // namespace

void RunOnMount(const std::string& directory, const Words& words, Output& output) {
  const FileDescriptor root(open(directory.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!root) FailErrno("cannot open {}", directory);
  const auto ask = [&](const Request& request) {
    Packet packet = request.Encode();
    if (ioctl(root.get(), kIoctl, packet.data()) != 0) {
      FailErrno("the daemon of {} does not answer", directory);
    }
    return Reply::Decode({packet.data(), packet.size()});
  };
  RunJob(ask, words, output);
}

void RunJob(const std::function<Reply(const Request&)>& ask, const Words& words, Output& output) {
  std::string unread;
  Reply reply = ask({.words = words});
  // `output` may block for long on a pipe, so a second thread tells the daemon that we are still
  // here.
  const Request renewal{.verb = Verb::kRenew, .job = reply.job};
  const std::jthread renewer([&](const std::stop_token& stop) {
    std::mutex mutex;
    std::unique_lock lock(mutex);
    for (std::condition_variable_any never;
         !never.wait_for(lock, stop, kRenewalInterval, [&] { return stop.stop_requested(); });) {
      try {
        ask(renewal);
      } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): the next poll reports it.
      }
    }
  });
  Window window;
  for (Request poll{.verb = Verb::kPoll, .job = reply.job, .window = WindowState::kWanted};;
       reply = ask(poll)) {
    try {
      if (!reply.window_address.empty()) {
        window = Window::Open(reply.window_address);
        poll.window = window ? WindowState::kOpen : WindowState::kNone;
      }
      if (reply.window_bytes > 0) window.Read(reply.window_bytes, unread);
      for (const Words& record : TakeRecords(unread += reply.output)) output.Emit(record);
      if (reply.ended) break;
      output.Progress(reply.phase, reply.done, reply.total);
    } catch (...) {
      ask({.verb = Verb::kCancel, .job = reply.job});
      throw;
    }
  }
  if (reply.error != 0) throw Error(reply.error, reply.message);
}

void ScrubMount(const std::string& directory, Findings& findings) {
  FindingsReceiver receiver(findings);
  RunOnMount(directory, {"scrub"}, receiver);
}

}  // namespace epsfs::control
