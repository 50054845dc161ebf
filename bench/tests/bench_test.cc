#include <gtest/gtest.h>

#include "base/error.h"
#include "base/units.h"
#include "bench/drive/model.h"
#include "bench/load/latencies.h"

namespace epsfs::bench {
namespace {

// The seconds that `count` requests take, `stride` bytes apart and all waiting from the start.
double Queued(std::string_view drive, uint64_t count, uint64_t size, uint64_t stride) {
  const std::unique_ptr<DriveModel> model = MakeDriveModel(drive);
  Seconds done{};
  for (uint64_t i = 0; i < count; ++i) done = model->Serve({i * stride, size, {}});
  return done.count();
}

TEST(DriveModel, HardDiskStreamsAtItsTransferRate) {
  EXPECT_NEAR(Queued("hdd", 125, 1'000'000, 1'000'000), 1, 1e-9);
}

TEST(DriveModel, HardDiskLetsAShortGapPass) {
  EXPECT_NEAR(Queued("hdd", 2, 125'000, 250'000), 0.003, 1e-9);
}

TEST(DriveModel, HardDiskPaysASeekAndHalfATurnForAJump) {
  EXPECT_NEAR(Queued("hdd", 2, 0, 125'000'000'000), 0.001 + 0.007 + 0.004167, 1e-6);
  EXPECT_NEAR(Queued("hdd", 2, 4096, 0), 0.001 + 0.004167, 1e-4);  // Backwards, however near.
}

TEST(DriveModel, CloudIsBoundByOperationsOrByBytes) {
  EXPECT_NEAR(Queued("cloud", 3000, 4 * kKiB, kGiB), 1.0005, 1e-9);
  EXPECT_NEAR(Queued("cloud", 125, kMiB, kMiB), 1.0005, 1e-9);
}

TEST(DriveModel, DistantVolumeServesAnyNumberOfRequestsAtOnce) {
  EXPECT_NEAR(Queued("distant", 1, 4 * kKiB, kGiB), 0.008, 1e-9);
  EXPECT_NEAR(Queued("distant", 1000, kMiB, kGiB), 0.008, 1e-9);
}

TEST(DriveModel, IdleTimeIsNotSavedUp) {
  EXPECT_NEAR(MakeDriveModel("hdd")->Serve({0, 125'000, Seconds(9)}).count(), 9.001, 1e-9);
  EXPECT_NEAR(MakeDriveModel("cloud")->Serve({0, kMiB, Seconds(9)}).count(), 9.0085, 1e-9);
}

TEST(DriveModel, RefusesAnUnknownName) { EXPECT_THROW(MakeDriveModel("tape"), Error); }

TEST(Latencies, PercentileIsTheNearestRank) {
  std::vector<Sample> samples;
  for (int i = 2000; i > 0; --i) samples.push_back({.latency = static_cast<double>(i)});
  EXPECT_EQ(Percentile(samples, 500), 1000);
  EXPECT_EQ(Percentile(samples, 999), 1998);
  EXPECT_EQ(Percentile(samples, 1000), 2000);
  samples = {{.latency = 7}, {.latency = 3}};
  EXPECT_EQ(Percentile(samples, 500), 3);
  EXPECT_EQ(Percentile(samples, 999), 7);
}

TEST(Latencies, TimelineKeepsTheWorstOfEachWindowAndSkipsAStall) {
  const std::vector<Sample> samples{{10, 8}, {0.5, 0.4}, {0.9, 0.1}, {9.5, 0.2}};
  const std::vector<Window> windows = Timeline(samples, 10);
  ASSERT_EQ(windows.size(), 2U);
  EXPECT_EQ(windows[0].end, 0.9);
  EXPECT_EQ(windows[0].finished, 2U);
  EXPECT_EQ(windows[0].worst, 0.4);
  EXPECT_EQ(windows[1].finished, 4U);
  EXPECT_EQ(windows[1].worst, 8);
}

}  // namespace
}  // namespace epsfs::bench
