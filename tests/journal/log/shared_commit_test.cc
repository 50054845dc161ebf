// Several callers that sync at once.
#include <gtest/gtest.h>

#include <chrono>
#include <functional>
#include <future>
#include <thread>
#include <utility>
#include <vector>

#include "base/manual_executor.h"
#include "journal/store.h"
#include "storage/devices/ram_device.h"

namespace epsfs {
namespace {

class FlushHookedDevice final : public Device {
 public:
  std::string name() const override { return ram_.name(); }
  uint64_t size_bytes() const override { return ram_.size_bytes(); }
  void Read(uint64_t offset, std::span<char> out) override { ram_.Read(offset, out); }
  void Write(uint64_t offset, std::span<const char> bytes) override { ram_.Write(offset, bytes); }
  void Flush() override {
    if (before_next_flush) std::exchange(before_next_flush, nullptr)();
    ram_.Flush();
  }

  std::function<void()> before_next_flush;

 private:
  RamDevice ram_{64 * kMiB};
};

TEST(SharedCommit, ReleasesTheCallersThatItCoveredBeforeTheNextCommitEnds) {
  ManualExecutor executor;
  FlushHookedDevice device;
  Store::Format(device, executor.environment(), {.uuid = {1}});
  Store store(device, executor.environment(), {});
  const auto change_and_sync = [&] {
    Batch batch;
    batch.Insert(Index::kData, "key", "value");
    store.Apply(batch, Urgency::kGrow);
    store.Sync();
  };

  std::vector<std::future<void>> waiters;
  device.before_next_flush = [&] {
    while (waiters.size() < 8) {
      waiters.push_back(std::async(std::launch::async, [&] { store.Sync(); }));
    }
    // The waiters have this long to arrive. None may return before the flush.
    std::this_thread::sleep_for(std::chrono::milliseconds(200));
    for (const auto& waiter : waiters) {
      EXPECT_EQ(waiter.wait_for(Duration::zero()), std::future_status::timeout);
    }
  };
  change_and_sync();

  int released = 0;
  device.before_next_flush = [&] {
    const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds(5);
    for (const auto& waiter : waiters) {
      if (waiter.wait_until(deadline) == std::future_status::ready) ++released;
    }
  };
  change_and_sync();
  EXPECT_EQ(released, 8);
}

}  // namespace
}  // namespace epsfs
