// A commit that fails while others wait for it.
#include <fmt/format.h>
#include <gtest/gtest.h>

#include <thread>

#include "base/error.h"
#include "base/manual_executor.h"
#include "journal/store.h"
#include "storage/devices/ram_device.h"
#include "tests/support/errors.h"

namespace epsfs {
namespace {

class HookedDevice final : public Device {
 public:
  std::string name() const override { return ram_.name(); }
  uint64_t size_bytes() const override { return ram_.size_bytes(); }
  void Read(uint64_t offset, std::span<char> out) override { ram_.Read(offset, out); }
  void Write(uint64_t offset, std::span<const char> bytes) override {
    if (before_next_write) std::exchange(before_next_write, nullptr)();
    ram_.Write(offset, bytes);
  }
  void Flush() override { ram_.Flush(); }

  std::function<void()> before_next_write;

 private:
  RamDevice ram_{64 * kMiB};
};

TEST(FailedCommit, FailsACheckpointThatWasWaitingForIt) {
  ManualExecutor executor;
  HookedDevice device;
  Store::Format(device, executor.environment(), {.uuid = {1}});
  Store store(device, executor.environment(), {});

  // The move leaves bindings that are dead, and that the log still needs written.
  Batch run;
  const std::string block(kBlockBytes, 'x');
  for (int i = 0; i < 16; ++i) run.Insert(Index::kData, fmt::format("a{:02}", i), block);
  run.BindLate(Index::kData, KeyRange::WithPrefix("a"), 16, kBlockBytes);
  store.Apply(run, Urgency::kGrow);
  Batch move;
  move.Move(Index::kData, "a", "b");
  store.Apply(move, Urgency::kRearrange);

  std::thread waiter;
  device.before_next_write = [&] {
    waiter = std::thread([&] { EXPECT_NE(CodeOf([&] { store.maintenance().Checkpoint(); }), 0); });
    std::this_thread::sleep_for(std::chrono::milliseconds(100));  // For it to reach the log.
    Fail(EIO, "a bad write");
  };
  EXPECT_EQ(CodeOf([&] { store.Sync(); }), EIO);
  waiter.join();

  EXPECT_TRUE(store.read_only());
  std::string value;
  EXPECT_TRUE(store.reader().Get(Index::kData, "b15", value));
  EXPECT_EQ(value, block);
}

}  // namespace
}  // namespace epsfs
