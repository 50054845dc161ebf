#include "fs/fuse/control_client.h"

#include <fcntl.h>

#include <condition_variable>
#include <thread>

#include "base/error.h"
#include "base/file_descriptor.h"

namespace epsfs::fuse {
namespace {

constexpr auto kRenewalInterval = std::chrono::seconds(2);

// Turns records back into the findings that the daemon sent.
class FindingsReceiver final : public ControlOutput {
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

void RunOnMount(const std::string& directory, const Words& words, ControlOutput& output) {
  const FileDescriptor root(open(directory.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!root) FailErrno("cannot open {}", directory);
  const auto ask = [&](const ControlRequest& request) {
    ControlPacket packet = request.Encode();
    if (ioctl(root.get(), kControlIoctl, packet.data()) != 0) {
      FailErrno("the daemon of {} does not answer", directory);
    }
    return ControlReply::Decode({packet.data(), packet.size()});
  };

  std::string unread;
  ControlReply reply = ask({.words = words});
  // `output` may wait long for a pipe or a pager.
  const ControlPacket renewal =
      ControlRequest{.verb = ControlVerb::kRenew, .job = reply.job}.Encode();
  const std::jthread renewer([&](const std::stop_token& stop) {
    std::mutex mutex;
    std::unique_lock lock(mutex);
    for (std::condition_variable_any never;
         !never.wait_for(lock, stop, kRenewalInterval, [&] { return stop.stop_requested(); });) {
      ControlPacket packet = renewal;
      ioctl(root.get(), kControlIoctl, packet.data());
    }
  });
  for (;; reply = ask({.verb = ControlVerb::kPoll, .job = reply.job})) {
    try {
      for (const Words& record : TakeRecords(unread += reply.output)) output.Emit(record);
      if (reply.ended) break;
      output.Progress(reply.phase, reply.done, reply.total);
    } catch (...) {
      ask({.verb = ControlVerb::kCancel, .job = reply.job});
      throw;
    }
  }
  if (reply.error != 0) throw Error(reply.error, reply.message);
}

void ScrubMount(const std::string& directory, Findings& findings) {
  FindingsReceiver receiver(findings);
  RunOnMount(directory, {"scrub"}, receiver);
}

}  // namespace epsfs::fuse
