// Volumes that fill up, and hosts that do. EPSFS_FULL_MIB sets the size of the volume,
// EPSFS_FULL_ROUNDS how often it is filled, and EPSFS_FULL_SECONDS how long it is used while full.
#include <fcntl.h>
#include <fmt/format.h>
#include <sys/statvfs.h>

#include <chrono>
#include <cstdio>
#include <filesystem>
#include <map>
#include <thread>

#include "base/units.h"
#include "tests/support/mount_fixture.h"
#include "tests/support/seeds.h"
#include "tests/support/settings.h"

namespace epsfs {
namespace {

using std::chrono::seconds;
using std::chrono::steady_clock;

constexpr uint64_t kSmallFileBytes = 40'000;

class FullMount : public MountedVolume {
 protected:
  void SetUp() override {
    MountedVolume::SetUp();
    if (IsSkipped()) return;
    Unmount();
    Shell(fmt::format("mkfs.epsfs -f --size {} v.img", volume_bytes));
    Remount();
  }

  // Incompressible within any one segment.
  std::string_view Noise(uint64_t bytes) {
    return std::string_view(noise_).substr(random.Below(noise_.size() - bytes), bytes);
  }

  // Makes files of that size until a call is refused, and returns the bytes accepted. A write is
  // refused whole, and 1 MiB is 2% of a small volume, so the last of the room takes smaller calls.
  uint64_t Fill(uint64_t file_bytes) {
    Shell("mkdir mnt/d");
    uint64_t call_bytes = kMiB;
    for (uint64_t total_bytes = 0, number = 0;; ++number) {
      const FileDescriptor file(
          open(In(fmt::format("d/{}", number)).c_str(), O_CREAT | O_WRONLY, 0600));
      for (uint64_t size = 0; size < file_bytes;) {
        const std::string_view bytes = Noise(std::min(call_bytes, file_bytes - size));
        const ssize_t written = file ? write(file.get(), bytes.data(), bytes.size()) : -1;
        if (written >= 0) {
          size += written;
          total_bytes += written;
          continue;
        }
        EXPECT_EQ(errno, ENOSPC);
        if (!file || call_bytes == kSmallFileBytes) return total_bytes;
        call_bytes = kSmallFileBytes;
      }
    }
  }

  // Deletes what Fill made, and waits for df to show it.
  void Empty() {
    std::filesystem::remove_all(In("d"));
    struct statvfs space{};
    for (const auto deadline = steady_clock::now() + seconds(60);;) {
      ASSERT_EQ(statvfs(In("").c_str(), &space), 0);
      if (space.f_bavail > space.f_blocks / 100 * 98) return;
      ASSERT_LT(steady_clock::now(), deadline) << "the space does not come back";
      std::this_thread::sleep_for(std::chrono::milliseconds(50));
    }
  }

  void ExpectCapacity(uint64_t file_bytes, double least_share) {
    uint64_t first_bytes = 0;
    for (uint64_t round = 0; round < SettingOr("EPSFS_FULL_ROUNDS", 2); ++round) {
      const uint64_t bytes = Fill(file_bytes);
      const double share = static_cast<double>(bytes) / static_cast<double>(volume_bytes);
      fmt::print(stderr, "{} bytes fit: {:.2f}% of the volume\n", bytes, 100 * share);
      EXPECT_GT(share, least_share);
      if (round == 0) first_bytes = bytes;
      EXPECT_GT(bytes, first_bytes / 100 * 99);
      Empty();
    }
  }

  const uint64_t volume_bytes = SettingOr("EPSFS_FULL_MIB", 64) * kMiB;
  Random random{1};

 private:
  const std::string noise_ = random.Bytes(16 * kMiB);
};

TEST_F(FullMount, LargeFilesFillMostOfItAgainAndAgain) {
  ExpectCapacity(volume_bytes / 8,
                 volume_bytes >= 16 * kGiB ? 0.95 : (volume_bytes >= kGiB ? 0.85 : 0.75));
}

TEST_F(FullMount, SmallFilesFillMostOfItAgainAndAgain) {
  ExpectCapacity(kSmallFileBytes, volume_bytes >= kGiB ? 0.85 : 0.75);
}

// Keeps files that add up to a budget, and a copy of them in memory.
class NearlyFullMount : public FullMount {
 protected:
  std::string NewName() { return fmt::format("{}/{}", random.Below(8), next_name_++); }

  void Create() {
    const uint64_t size = random.OneIn(20) ? 2 * kMiB : random.Between(1, 2 * kSmallFileBytes);
    const std::string name = NewName();
    const std::string& bytes = files[name] = Noise(std::min(size, spare_bytes));
    spare_bytes -= bytes.size();
    ASSERT_TRUE(WriteAt(Open(name, O_CREAT | O_WRONLY), 0, bytes)) << "errno " << errno;
  }

  void Change() {
    const auto file = files.find(random.Pick(files).first);
    auto& [name, bytes] = *file;
    const uint64_t choice = random.Below(100);
    if (choice < 60) {
      const uint64_t offset = random.Below(bytes.size());
      const std::string_view patch = Noise(1 + random.Skewed(bytes.size() - offset - 1));
      bytes.replace(offset, patch.size(), patch);
      const FileDescriptor opened = Open(name, O_WRONLY);
      ASSERT_TRUE(WriteAt(opened, offset, patch)) << "errno " << errno;
      ASSERT_TRUE(choice > 0 || fsync(opened.get()) == 0);
    } else if (choice < 80) {
      const std::string new_name = NewName();
      ASSERT_EQ(ErrnoOf(std::rename(In(name).c_str(), In(new_name).c_str())), 0);
      files[new_name] = std::move(files.extract(file).mapped());
    } else {
      ASSERT_EQ(ErrnoOf(unlink(In(name).c_str())), 0);
      spare_bytes += bytes.size();
      files.erase(file);
    }
  }

  std::map<std::string, std::string> files;
  uint64_t spare_bytes = 0;

 private:
  uint64_t next_name_ = 0;
};

TEST_F(NearlyFullMount, TakesOverwritesCreatesRenamesAndDeletesAtNinetyFivePercentOfWhatFits) {
  spare_bytes = Fill(kSmallFileBytes) / 100 * 95;
  Empty();
  Shell("mkdir mnt/{0..7}");
  while (spare_bytes > 0 && !HasFailure()) Create();
  uint64_t operations = 0;
  std::chrono::duration<double> longest{};
  for (const auto end = steady_clock::now() + seconds(SettingOr("EPSFS_FULL_SECONDS", 3));
       steady_clock::now() < end && !HasFailure(); ++operations) {
    const auto start = steady_clock::now();
    spare_bytes > 0 ? Create() : Change();
    longest = std::max<decltype(longest)>(longest, steady_clock::now() - start);
  }
  fmt::print(stderr, "{} operations, the longest in {:.2f} s\n", operations, longest.count());
  CheckWarmAndCold([&] {
    for (const auto& [name, bytes] : files) ASSERT_TRUE(ReadAll(Open(name, O_RDONLY)) == bytes);
  });
}

using FullHost = MountableVolume;

TEST_F(FullHost, GivesAnErrorAndLeavesASparseImageRecoverable) {
  SKIP_UNLESS_ROOT();
  Shell(R"(
    mkdir host; mount -t tmpfs -o size=24M tmpfs host
    mkfs.epsfs --size 128M host/v.img; ln -sf host/v.img v.img
    head -c 4M /dev/urandom > kept)");
  Mount();
  Shell("dd if=kept of=mnt/kept conv=fsync");
  EXPECT_NE(Try("dd if=/dev/urandom of=mnt/large bs=1M count=32 conv=fsync").status, 0);
  ExpectRefusal("touch mnt/more", 1, "Read-only file system");
  Shell("cmp kept mnt/kept");
  Crash();

  Shell("fsck.epsfs -n v.img");
  Mount("ro");
  Shell("cmp kept mnt/kept");
  Unmount();

  Shell("mount -o remount,size=64M host");
  Mount();
  Shell("cmp kept mnt/kept; rm -f mnt/large; dd if=kept of=mnt/more conv=fsync");
  Unmount();
  Shell("cp --remove-destination host/v.img v.img; umount host");
}

}  // namespace
}  // namespace epsfs
