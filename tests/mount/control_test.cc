// What the daemon's end of the control channel does when its callers die or its resources run out.
#include <gtest/gtest.h>
#include <pthread.h>
#include <sys/wait.h>
#include <unistd.h>

#include <absl/cleanup/cleanup.h>

#include <atomic>
#include <csignal>
#include <new>
#include <string>

#include "fs/fuse/control_server.h"

namespace epsfs {
namespace {

class ControlJobs : public testing::Test {
 protected:
  using Arguments = std::span<const std::string>;

  fuse::ControlReply Ask(const fuse::ControlRequest& request, pid_t caller = 0) {
    const fuse::ControlPacket packet = request.Encode();
    const fuse::ControlPacket reply = server.Serve(0, {packet.data(), packet.size()}, caller);
    return fuse::ControlReply::Decode({reply.data(), reply.size()});
  }

  // Returns the last reply, with all the output.
  fuse::ControlReply RunToEnd(const std::string& command) {
    fuse::ControlReply reply = Ask({.words = {command}});
    std::string output = reply.output;
    for (; !reply.ended; output += reply.output) {
      reply = Ask({.verb = fuse::ControlVerb::kPoll, .job = reply.job});
    }
    reply.output = output;
    return reply;
  }

  void Hold(fuse::ControlOutput& output) {
    ++holders;
    const absl::Cleanup release = [this] { --holders; };
    while (true) output.Emit({"more"});
  }

  std::atomic<int> holders = 0;
  fuse::ControlServer server{
      {{.name = "hold", .run = [this](Arguments, fuse::ControlOutput& output) { Hold(output); }},
       {.name = "count",
        .run = [this](Arguments,
                      fuse::ControlOutput& output) { output.Emit({std::to_string(holders)}); }},
       {.name = "starve", .run = [](Arguments, fuse::ControlOutput&) { throw std::bad_alloc(); }}},
      0};
};

TEST_F(ControlJobs, OfAProcessThatDiesHaveEndedBeforeTheNextCommandRuns) {
  const pid_t caller = fork();
  if (caller == 0) _exit(pause());
  ASSERT_GT(caller, 0);
  for (int job = 0; job < 8; ++job) EXPECT_FALSE(Ask({.words = {"hold"}}, caller).ended);
  EXPECT_EQ(RunToEnd("count").error, EBUSY);
  kill(caller, SIGKILL);
  waitpid(caller, nullptr, 0);
  fuse::ControlReply reply = RunToEnd("count");
  EXPECT_EQ(fuse::TakeRecords(reply.output), std::vector<fuse::Words>({{"0"}}));
}

TEST_F(ControlJobs, ThatRunOutOfMemorySaySo) {
  const fuse::ControlReply reply = RunToEnd("starve");
  EXPECT_EQ(reply.error, ENOMEM);
  EXPECT_EQ(reply.message, "the mount's daemon is out of memory");
  EXPECT_EQ(RunToEnd("count").error, 0);
}

TEST_F(ControlJobs, ThatGetNoThreadSaySoAndTakeNoPlace) {
  pthread_attr_t usual;
  pthread_attr_t impossible;
  ASSERT_EQ(pthread_getattr_default_np(&usual), 0);
  ASSERT_EQ(pthread_attr_init(&impossible), 0);
  ASSERT_EQ(pthread_attr_setstacksize(&impossible, size_t{1} << 60U), 0);
  ASSERT_EQ(pthread_setattr_default_np(&impossible), 0);
  for (int job = 0; job < 10; ++job) {
    const fuse::ControlReply reply = RunToEnd("count");
    EXPECT_EQ(reply.error, EAGAIN);
    EXPECT_TRUE(reply.message.starts_with("the mount's daemon cannot start a thread"));
  }
  ASSERT_EQ(pthread_setattr_default_np(&usual), 0);
  pthread_attr_destroy(&impossible);
  pthread_attr_destroy(&usual);
  EXPECT_EQ(RunToEnd("count").error, 0);
}

}  // namespace
}  // namespace epsfs
