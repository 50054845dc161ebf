// Times recovery from the fullest log: one generation whose checkpoint never ends, and the next
// nearly at its own limit. It runs only if EPSFS_RECOVERY_GIB gives the size of the volume.
#include <fmt/format.h>
#include <gtest/gtest.h>

#include <atomic>
#include <ctime>
#include <future>

#include "base/thread_pool.h"
#include "fs/volume.h"
#include "storage/devices/file_device.h"
#include "tests/support/errors.h"
#include "tests/support/seeds.h"
#include "tests/support/settings.h"
#include "tests/support/workspace.h"

namespace epsfs {
namespace {

constexpr uint64_t kFiles = 200'000;
constexpr uint64_t kScatter = 7919;  // A prime, to visit files and blocks out of order.

// Leaves all background work undone, until a writer has to do it.
class NoExecutor final : public Executor {
 public:
  void Post(Duration /*delay*/, std::function<void()> /*work*/) override {}
};

// Skips a writer's pauses, which grow to a millisecond as its generation nears its limit.
class PauseWatcher final : public Clock {
 public:
  Timestamp WallTime() const override { return clock_.WallTime(); }
  Duration Now() const override { return clock_.Now(); }
  void Sleep(Duration pause) override {
    if (pause >= std::chrono::microseconds(850)) nearly_at_limit = true;
  }

  std::atomic<bool> nearly_at_limit = false;

 private:
  SystemClock clock_;
};

// Once armed, holds a checkpoint just before its superblock, and then fails it.
class StallingDevice final : public Device {
 public:
  explicit StallingDevice(Device& device) : device_(device) {}

  std::string name() const override { return device_.name(); }
  uint64_t size_bytes() const override { return device_.size_bytes(); }
  void Read(uint64_t offset, std::span<char> out) override { device_.Read(offset, out); }
  void Flush() override { device_.Flush(); }
  void Write(uint64_t offset, std::span<const char> bytes) override {
    if (armed && offset < kMarginBytes) {
      stalled.set_value();
      released.get_future().wait();
      Fail(EIO, "the power is off");
    }
    device_.Write(offset, bytes);
  }

  bool armed = false;
  std::promise<void> stalled;
  std::promise<void> released;

 private:
  Device& device_;
};

class RecoveryTime : public Workspace {
 protected:
  // The step that meets the stalled checkpoint never ends, and its number is given out again.
  using Step = std::function<void(Volume&, uint64_t number)>;

  void SetUp() override {
    Workspace::SetUp();
    if (volume_bytes_ == 0) GTEST_SKIP() << "this is a measurement: set EPSFS_RECOVERY_GIB";
  }

  std::string_view Noise(uint64_t bytes) {
    return std::string_view(noise_).substr(random_.Below(kMiB), bytes);
  }

  void MakeFile(Volume& volume, uint64_t number, uint64_t bytes) {
    const InodeNumber file = volume.Create({}, kRootInode, std::to_string(number), 0600).number;
    volume.Write({}, file, 0, Noise(bytes));
    volume.Forget(file);
  }

  // Into the first file that was made.
  void WriteAt(Volume& volume, uint64_t offset, uint64_t bytes) {
    volume.Write({}, InodeNumber{Raw(kRootInode) + 1}, offset, Noise(bytes));
  }

  void Measure(uint64_t files, const Step& step) {
    FileDevice::CreateImage(Path("v.img"));
    FileDevice device(Path("v.img"), FileDevice::Access::kWrite);
    device.ResetImage(volume_bytes_);
    const uint64_t inodes = FillLog(device, files, step);

    ThreadPool pool;
    const Duration start = clock_.Now();
    const std::clock_t cpu_start = std::clock();
    const Volume volume(device, {.clock = clock_, .executor = pool}, {});
    fmt::print("{} groups replayed in {:.2f} s, with {:.2f} s of CPU\n",
               volume.store().stats().replayed_groups,
               std::chrono::duration<double>(clock_.Now() - start).count(),
               static_cast<double>(std::clock() - cpu_start) / CLOCKS_PER_SEC);
    EXPECT_EQ(volume.space().used_inodes, inodes);
  }

 private:
  // Returns how many inodes the volume has at the crash.
  uint64_t FillLog(Device& file, uint64_t files, const Step& step) {
    NoExecutor nobody;
    PauseWatcher watcher;
    const Environment environment{.clock = watcher, .executor = nobody};
    StallingDevice device(file);
    Volume::Format(device, environment, {.store = {.uuid = {1}}});
    Volume volume(device, environment, {});
    for (uint64_t number = 0; number < files; ++number) MakeFile(volume, number, 100);
    volume.store().maintenance().Checkpoint();

    uint64_t steps = 0;
    Duration synced = clock_.Now();
    const auto take_step = [&] {
      step(volume, steps);
      ++steps;
      if (clock_.Now() - synced < VolumeOptions().commit_interval) return;
      volume.Sync();
      synced = clock_.Now();
    };
    device.armed = true;
    const std::jthread first_writer([&] {
      const auto until_it_checkpoints = [&] {
        for (;;) take_step();
      };
      EXPECT_EQ(CodeOf(until_it_checkpoints), EROFS);
    });
    device.stalled.get_future().wait();
    while (!watcher.nearly_at_limit) take_step();
    volume.Sync();
    fmt::print("{} steps in the log\n", steps);
    device.released.set_value();
    return volume.space().used_inodes;
  }

  const uint64_t volume_bytes_ = SettingOr("EPSFS_RECOVERY_GIB", 0) * kGiB;
  SystemClock clock_;
  Random random_{1};
  const std::string noise_ = random_.Bytes(2 * kMiB);
};

TEST_F(RecoveryTime, AfterCreates) {
  uint64_t files = 0;
  Measure(0, [&](Volume& volume, uint64_t /*number*/) { MakeFile(volume, files++, 200); });
}

TEST_F(RecoveryTime, AfterSmallScatteredWrites) {
  Measure(1, [&](Volume& volume, uint64_t number) {
    WriteAt(volume, number * kScatter * kFileBlockBytes % (64 * kGiB), 4);
  });
}

TEST_F(RecoveryTime, AfterBlockWrites) {
  Measure(1, [&](Volume& volume, uint64_t number) {
    WriteAt(volume, 2 * number * kFileBlockBytes, kFileBlockBytes);
  });
}

TEST_F(RecoveryTime, AfterSequentialWrites) {
  Measure(1, [&](Volume& volume, uint64_t number) { WriteAt(volume, number * kMiB, kMiB); });
}

TEST_F(RecoveryTime, AfterScatteredRenames) {
  Measure(kFiles, [&](Volume& volume, uint64_t number) {
    const uint64_t file = number * kScatter % kFiles;
    const uint64_t lap = number / kFiles;
    volume.Rename({}, kRootInode, std::string(lap, 'r') + std::to_string(file), kRootInode,
                  std::string(lap + 1, 'r') + std::to_string(file));
  });
}

TEST_F(RecoveryTime, AfterRenamesOfOneFullDirectory) {
  Measure(0, [&](Volume& volume, uint64_t number) {
    if (number == 0) {
      const InodeNumber directory = volume.MakeDirectory({}, kRootInode, "0", 0700).number;
      for (int i = 0; i < 1000; ++i) volume.Create({}, directory, std::to_string(i), 0600);
    }
    volume.Rename({}, kRootInode, std::to_string(number), kRootInode, std::to_string(number + 1));
  });
}

}  // namespace
}  // namespace epsfs
