#include "fs/fuse/control.h"

#include <fcntl.h>

#include "base/error.h"
#include "base/file_descriptor.h"
#include "fs/volume.h"

namespace epsfs::fuse {
namespace {

// Findings go over the channel as records: in the daemon through this,
class FindingsSender final : public Findings {
 public:
  explicit FindingsSender(ControlOutput& output) : output_(output) {}

  void Problem(std::string_view text) override { output_.Emit({"problem", std::string(text)}); }
  void Corrected(std::string_view text) override { output_.Emit({"corrected", std::string(text)}); }
  void Damaged(std::string_view path, std::string_view how) override {
    output_.Emit({"damaged", std::string(path), std::string(how)});
  }
  void Progress(std::string_view phase, uint64_t done, uint64_t total) override {
    output_.Progress(phase, done, total);
  }

 private:
  ControlOutput& output_;
};

// and in its caller through this.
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

std::vector<ControlCommand> ControlCommands(Volume& volume) {
  return {{.name = "scrub", .run = [&volume](auto /*arguments*/, ControlOutput& output) {
             FindingsSender findings(output);
             volume.Scrub(findings);
           }}};
}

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
