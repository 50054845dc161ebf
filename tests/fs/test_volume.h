// A volume on a RAM device, on one thread, with a wall clock that the test sets.
#pragma once

#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "base/manual_executor.h"
#include "fs/volume.h"
#include "storage/devices/ram_device.h"

namespace epsfs {

// Takes all but the wall time from another clock.
class SetClock final : public Clock {
 public:
  explicit SetClock(Clock& base) : base_(base) {}

  Timestamp WallTime() const override { return time_; }
  Duration Now() const override { return base_.Now(); }
  void Sleep(Duration duration) override { base_.Sleep(duration); }

  void Set(Timestamp time) { time_ = time; }
  // Moves on, and returns the new time.
  Timestamp Tick(int64_t seconds = 1) {
    time_.seconds += seconds;
    return time_;
  }

 private:
  Clock& base_;
  Timestamp time_{.seconds = 1'600'000'000, .nanoseconds = 123'456'789};
};

// Gives the bytes, which must outlive it, a few at a time.
ByteSource SourceOf(std::string_view bytes);

struct TestVolumeOptions {
  // Nodes, log, cache and zones so small that a few files reach every path.
  static TestVolumeOptions Tiny();

  uint64_t device_bytes = 256 * kMiB;
  VolumeFormatOptions format;
  VolumeOptions mount{.cache_bytes = 32 * kMiB};
};

class TestVolume {
 public:
  explicit TestVolume(const TestVolumeOptions& options = {});

  Volume& operator*() const { return *volume_; }
  Volume* operator->() const { return volume_.get(); }

  void Remount();
  // Syncs, and mounts again without closing.
  void Crash();
  // Lets enough time pass for all that waits for an idle volume.
  void Idle();
  // What Check finds, a line for each problem, and then what was logged.
  std::string Problems();

  // Closes the volume, repairs it and mounts it again. Returns what the repair said.
  std::string Repair();

  // These close the volume for the call, and mount it again whatever comes of that.
  void RollBack(std::string_view snapshot);
  void Receive(std::string_view stream);

  // Short forms that act as root, and leave nothing pinned.
  InodeNumber MakeDirectory(InodeNumber directory, std::string_view name);
  InodeNumber MakeFile(InodeNumber directory, std::string_view name, std::string_view bytes = "");
  InodeNumber Find(InodeNumber directory, std::string_view name);  // Or kNoInode.
  std::string Contents(InodeNumber file);
  std::vector<std::string> Names(InodeNumber directory);

  RamDevice& device() { return device_; }
  ManualExecutor& executor() { return executor_; }
  SetClock& clock() { return clock_; }
  // For the next mount.
  VolumeOptions& options() { return options_; }

 private:
  Environment environment();
  void Mount();
  void WhileClosed(const std::function<void()>& work);

  RamDevice device_;
  ManualExecutor executor_;
  SetClock clock_{executor_};
  VolumeOptions options_;
  std::string log_;
  std::unique_ptr<Volume> volume_;
};

}  // namespace epsfs
