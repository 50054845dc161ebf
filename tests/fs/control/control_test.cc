// What the daemon's end of the control channel does when its callers die or its resources run out.
#include <gtest/gtest.h>
#include <pthread.h>
#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <csignal>
#include <memory>
#include <new>
#include <string>

#include "fs/control/server.h"

namespace epsfs {
namespace {

class ControlJobs : public testing::Test {
 protected:
  using Arguments = std::span<const std::string>;

  control::Reply Ask(const control::Request& request, pid_t caller = 0) {
    const control::Packet packet = request.Encode();
    const control::Packet reply = server.Serve(0, {packet.data(), packet.size()}, caller);
    return control::Reply::Decode({reply.data(), reply.size()});
  }

  // Returns the last reply, with all the output.
  control::Reply RunToEnd(const std::string& command) {
    control::Reply reply = Ask({.words = {command}});
    std::string output = reply.output;
    for (; !reply.ended; output += reply.output) {
      reply = Ask({.verb = control::Verb::kPoll, .job = reply.job});
    }
    reply.output = output;
    return reply;
  }

  void Hold(control::Output& output) {
    ++holders;
    const std::shared_ptr<void> release(nullptr, [this](void*) { --holders; });
    while (true) output.Emit({"more"});
  }

  std::atomic<int> holders = 0;
  control::Server server{
      {{.name = "hold", .run = [this](Arguments, control::Output& output) { Hold(output); }},
       {.name = "count",
        .run = [this](Arguments,
                      control::Output& output) { output.Emit({std::to_string(holders)}); }},
       {.name = "starve", .run = [](Arguments, control::Output&) { throw std::bad_alloc(); }}},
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
  control::Reply reply = RunToEnd("count");
  EXPECT_EQ(control::TakeRecords(reply.output), std::vector<control::Words>({{"0"}}));
}

TEST_F(ControlJobs, ThatRunOutOfMemorySaySo) {
  const control::Reply reply = RunToEnd("starve");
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
    const control::Reply reply = RunToEnd("count");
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
