// A volume of the usual geometry under a stream of writes, on drives that cannot keep up with it.
#include <gtest/gtest.h>

#include "tests/crash/timed_device.h"
#include "tests/fs/test_volume.h"
#include "tests/support/errors.h"

namespace epsfs {
namespace {

// Writes files until the power goes. Each step ends by setting the size of the file "progress" to
// the step's number, so the size after the cut says which steps are lost.
class StreamOfWrites {
 public:
  StreamOfWrites(uint64_t seed, uint64_t bytes_per_second)
      : random_(seed),
        threads_(seed),
        drive_(device_, threads_,
               {.latency = std::chrono::microseconds(random_.OneIn(2) ? 200 : 8000),
                .bytes_per_second = bytes_per_second,
                .write_cache = random_.OneIn(2)}),
        write_bytes_(uint64_t{4 * kKiB} << random_.Below(9)),
        noise_(random_.Bytes(2 * kMiB)) {
    Volume::Format(device_, environment_, {.store = {.uuid = {1}}});
    Mount();
    progress_ = volume_->Create({}, kRootInode, "progress", 0644).number;
    volume_->Sync();
  }

  // Returns the age of the oldest step that the cut took.
  Duration WriteAndCut() {
    const uint64_t first_step = volume_->GetAttributes(progress_).size_bytes;
    const Duration end = threads_.Now() + std::chrono::milliseconds(random_.Between(1000, 3000));
    std::vector<Duration> finished;
    EXPECT_NE(CodeOf([&] {
                for (bool armed = false;; finished.push_back(threads_.Now())) {
                  Step(first_step + finished.size() + 1);
                  if (threads_.Now() > end && !std::exchange(armed, true)) {
                    device_.CutPowerAfter(random_.Below(4));
                  }
                }
              }),
              0);
    EXPECT_FALSE(device_.powered());
    const Duration cut_time = drive_.cut_time();
    volume_.reset();
    device_.PowerCycle(random_);
    Mount();
    const uint64_t kept = volume_->GetAttributes(progress_).size_bytes - first_step;
    files_.clear();
    return kept < finished.size() ? cut_time - finished[kept] : Duration();
  }

 private:
  void Mount() {
    volume_.emplace(drive_, environment_,
                    VolumeOptions{.cache_bytes = (random_.OneIn(3) ? 32 : 512) * kMiB});
  }

  // Makes a file, appends to the newest one, or overwrites a part of any.
  void Step(uint64_t number) {
    if (files_.empty() || random_.OneIn(8)) {
      const std::string name = std::to_string(random_.Next());
      files_.push_back(volume_->Create({}, kRootInode, name, 0644).number);
    }
    const bool append = !random_.OneIn(4);
    const std::string_view bytes =
        std::string_view(noise_).substr(random_.Below(kMiB), write_bytes_);
    volume_->Write({}, append ? files_.back() : random_.Pick(files_), 0, bytes, {.append = append});
    volume_->SetAttributes({}, progress_, {.size_bytes = number});
    threads_.Sleep(std::chrono::microseconds(20));
  }

  Random random_;
  Interleaver threads_;
  const Environment environment_{threads_, threads_};
  CrashDevice device_{8 * kGiB};
  TimedDevice drive_;
  const uint64_t write_bytes_;
  const std::string noise_;
  std::optional<Volume> volume_;
  InodeNumber progress_ = kNoInode;
  std::vector<InodeNumber> files_;
};

void ExpectNoLossOlderThanASecond(uint64_t bytes_per_second, uint64_t seeds) {
  Duration oldest{};
  ForEachSeed(seeds, [&](uint64_t seed) {
    StreamOfWrites stream(seed, bytes_per_second);
    for (int cut = 0; cut < 3; ++cut) {
      const Duration age = stream.WriteAndCut();
      EXPECT_LE(age.count(), Duration(std::chrono::seconds(1)).count());
      oldest = std::max(oldest, age);
    }
  });
  fmt::print("the oldest change that was lost had waited {} ms\n",
             duration_cast<std::chrono::milliseconds>(oldest).count());
  EXPECT_GT(oldest, Duration()) << "no cut lost anything";
}

TEST(CommitInterval, HoldsOnADriveOf5MBPerSecond) { ExpectNoLossOlderThanASecond(5'000'000, 8); }
TEST(CommitInterval, HoldsOnADriveOf30MBPerSecond) { ExpectNoLossOlderThanASecond(30'000'000, 3); }

}  // namespace
}  // namespace epsfs
