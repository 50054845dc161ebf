// How many exchanges with the daemon a large output takes, with a window and without.
#include "fs/control/window.h"

#include <gtest/gtest.h>

#include <atomic>
#include <filesystem>

#include "base/error.h"
#include "fs/control/client.h"

namespace epsfs::control {
namespace {

class BulkOutput : public testing::Test, public Output {
 protected:
  static constexpr size_t kRecords = 100;
  static constexpr size_t kRecordBytes = 64 << 10;
  static constexpr size_t kPackets = kRecords * kRecordBytes / Reply::kMaxOutputBytes;

  static Words Record(size_t number) {
    return {std::to_string(number), std::string(kRecordBytes, static_cast<char>(number))};
  }
  static void Pour(Arguments /*arguments*/, Output& output) {
    for (size_t i = 0; i < kRecords; ++i) output.Emit(Record(i));
  }
  static size_t OpenWindows() {
    size_t count = 0;
    for (const auto& entry : std::filesystem::directory_iterator("/proc/self/fd")) {
      std::error_code closed;
      if (read_symlink(entry, closed).string().starts_with("/memfd:epsfs-window")) ++count;
    }
    return count;
  }

  void Emit(const Words& record) override {
    EXPECT_TRUE(record == Record(received)) << received;
    if (++received == give_up_at) Fail(EPIPE, "the reader has gone");
  }
  void Progress(std::string_view /*phase*/, uint64_t /*done*/, uint64_t /*total*/) override {}

  // Runs the command, and lets `alter` change each request and reply on its way.
  void Run(const std::function<void(Request&, Reply&)>& alter = [](Request&, Reply&) {}) {
    const auto exchange = [&](Request request) {
      Reply reply;
      alter(request, reply);
      const Packet asked = request.Encode();
      const Packet answer = server.Serve(0, {asked.data(), asked.size()});
      reply = Reply::Decode({answer.data(), answer.size()});
      alter(request, reply);
      if (!reply.output.empty() || reply.window_bytes > 0) ++deliveries;
      return reply;
    };
    RunJob(exchange, {"pour"}, *this);
  }

  size_t received = 0;
  size_t give_up_at = SIZE_MAX;
  std::atomic<size_t> deliveries = 0;
  Server server{{{.name = "pour", .run = Pour}}, 0};
};

TEST_F(BulkOutput, TakesAboutOneExchangeForEachRecordAtMost) {
  Run();
  EXPECT_EQ(received, kRecords);
  // The window closes with the job, and the last five records may then come in packets.
  EXPECT_LT(deliveries, kRecords + 60);
  EXPECT_EQ(OpenWindows(), 0);
}

TEST_F(BulkOutput, ComesInPacketsIfEitherEndKnowsNoWindows) {
  Run([](Request& request, Reply&) { request.window = WindowState::kNone; });
  EXPECT_EQ(received, kRecords);
  EXPECT_GE(deliveries, kPackets);
}

TEST_F(BulkOutput, ComesInPacketsIfTheAddressLeadsToAnotherFile) {
  Run([](Request&, Reply& reply) {
    if (!reply.window_address.empty()) reply.window_address.back() = 'x';
  });
  EXPECT_EQ(received, kRecords);
  EXPECT_GE(deliveries, kPackets);
}

TEST_F(BulkOutput, LeavesNoWindowOnceTheCallerGivesUp) {
  give_up_at = kRecords / 2;
  EXPECT_THROW(Run(), Error);
  // A new job waits until the abandoned job has ended.
  received = 0;
  give_up_at = SIZE_MAX;
  Run();
  EXPECT_EQ(OpenWindows(), 0);
}

}  // namespace
}  // namespace epsfs::control
