// Random histories against the model, and threads against each other.
#include "tests/fs/model.h"

#include <gtest/gtest.h>

#include <array>
#include <thread>

#include "base/thread_pool.h"
#include "tests/fs/test_volume.h"
#include "tests/fs/workload.h"
#include "tests/support/problems.h"

namespace epsfs {
namespace {

constexpr int kActionsPerMount = 400;
constexpr int kMounts = 6;

// How often the rare paths ran, over all seeds.
struct Coverage {
  void Add(const Volume& volume) {
    const VolumeStats stats = volume.stats();
    splits += stats.zone_splits;
    merges += stats.zone_merges;
    evictions += stats.inode_evictions;
    orphans += stats.recovered_orphans;
    replays += volume.store().stats().replayed_groups;
    moves += volume.store().stats().moves;
    bound_bytes += volume.store().stats().bound_bytes;
  }

  uint64_t splits = 0;
  uint64_t merges = 0;
  uint64_t evictions = 0;
  uint64_t orphans = 0;
  uint64_t replays = 0;
  uint64_t moves = 0;
  uint64_t bound_bytes = 0;
};

TestVolumeOptions OptionsFor(uint64_t seed) {
  constexpr std::array<uint64_t, 4> kZoneSizes = {0, 24 * kKiB, 200 * kKiB, kUnlimitedZoneBytes};
  // A tiny log is checkpointed before a run of writes is long enough to be bound late.
  TestVolumeOptions options = seed % 3 == 0 ? TestVolumeOptions{} : TestVolumeOptions::Tiny();
  options.format.zone_bytes = kZoneSizes.at(seed % kZoneSizes.size());
  options.mount.atime = AtimePolicy::kNever;
  options.mount.rangecast = seed % 5 != 0;
  options.mount.late_binding = seed % 7 != 0;
  return options;
}

void RunHistory(uint64_t seed, Coverage& coverage) {
  Random random(seed);
  TestVolume volume(OptionsFor(seed));
  Model model(volume->GetAttributes(kRootInode));
  Workload workload(random);
  for (int mount = 0; mount < kMounts; ++mount) {
    for (int i = 0; i < kActionsPerMount; ++i) {
      const Action action = workload.Next(model);
      volume.clock().Set(action.time);
      const Answer actual = Perform(*volume, action);
      ASSERT_EQ(Describe(actual), Describe(model.Perform(action))) << Describe(action);
      if (random.OneIn(3)) volume.executor().RunOne(random.Next());
      if (random.OneIn(100)) volume.Idle();
    }
    ASSERT_EQ(volume.Problems(), "");
    coverage.Add(*volume);
    random.OneIn(2) ? volume.Crash() : volume.Remount();
    model.Remount();
    ASSERT_EQ(Dump(*volume), model.Dump());
    ASSERT_EQ(volume->space().used_inodes, model.nodes().size());
  }
  ASSERT_EQ(volume.Problems(), "");
}

TEST(Volume, BehavesLikeTheModelThroughRemountsAndCrashes) {
  Coverage coverage;
  ForEachSeed(12, [&](uint64_t seed) { RunHistory(seed, coverage); });
  if (ReplayingOneSeed() || HasFailure()) return;
  EXPECT_GT(coverage.splits, 0);
  EXPECT_GT(coverage.merges, 0);
  EXPECT_GT(coverage.evictions, 0);
  EXPECT_GT(coverage.orphans, 0);
  EXPECT_GT(coverage.replays, 0);
  EXPECT_GT(coverage.moves, 0);
  EXPECT_GT(coverage.bound_bytes, 0);
}

TEST(Volume, AnActionThatFindsNoSpaceChangesNothing) {
  ForEachSeed(2, [](uint64_t seed) {
    Random random(seed);
    TestVolume volume({.device_bytes = kMinVolumeBytes,
                       .format = {.zone_bytes = 24 * kKiB},
                       .mount = {.cache_bytes = 2 * kMiB, .atime = AtimePolicy::kNever}});
    Model model(volume->GetAttributes(kRootInode));
    Workload workload(random);
    const auto fits = [&](const Action& action) {
      volume.clock().Set(action.time);
      const Answer actual = Perform(*volume, action);
      if (actual.error == ENOSPC) return false;
      EXPECT_EQ(Describe(actual), Describe(model.Perform(action))) << Describe(action);
      return true;
    };
    for (int i = 0; i < 500; ++i) fits(workload.Next(model));

    int refusals = 0;
    for (int round = 0; round < 4 && !HasFailure(); ++round) {
      Action fill{.verb = Verb::kWrite};
      const Action create{.verb = Verb::kCreateTemporary, .inode = kRootInode, .mode = 0600};
      if (fits(create)) {
        fill.inode = model.nodes().rbegin()->first;
        for (uint64_t size = 64 * kKiB; size >= 256; size /= 4) {
          for (fill.bytes = random.Bytes(size); fits(fill); fill.bytes = random.Bytes(size)) {
            fill.offset += size;
          }
        }
      }
      for (int i = 0; i < 100; ++i) refusals += fits(workload.Next(model)) ? 0 : 1;
    }
    EXPECT_GT(refusals, 0);
    EXPECT_EQ(Dump(*volume), model.Dump());
    EXPECT_EQ(volume.Problems(), "");
    volume.Crash();
    EXPECT_EQ(Dump(*volume), model.Dump());
    EXPECT_EQ(volume.Problems(), "");
  });
}

// Each reader must find one write's bytes throughout, wherever the file is being moved to.
TEST(Volume, ReadsAreWholeWhileOtherThreadsWriteAndRename) {
  constexpr int kRounds = 300;
  constexpr size_t kFileBytes = 20 * kKiB;
  const TestVolumeOptions options = TestVolumeOptions::Tiny();
  SystemClock clock;
  ThreadPool pool(2);
  const Environment environment{.clock = clock, .executor = pool};
  RamDevice device(options.device_bytes);
  Volume::Format(device, environment, options.format);
  Volume volume(device, environment, options.mount);
  const InodeNumber directory = volume.MakeDirectory({}, kRootInode, "0", 0755).number;
  const InodeNumber file = volume.Create({}, directory, "file", 0644).number;
  volume.Write({}, file, 0, std::string(kFileBytes, 'x'));
  {
    const std::jthread writer([&] {
      for (int i = 0; i < kRounds; ++i) {
        volume.Write({}, file, 0, std::string(kFileBytes, static_cast<char>('a' + (i % 26))));
        if (i % 32 == 0) volume.Sync();
      }
    });
    const std::jthread renamer([&] {
      for (int i = 0; i < kRounds; ++i) {
        volume.Rename({}, kRootInode, std::to_string(i), kRootInode, std::to_string(i + 1));
      }
    });
    std::string bytes;
    for (int i = 0; i < 10 * kRounds; ++i) {
      bytes.resize(i % 2 == 0 ? kFileBytes : kFileBlockBytes);
      ASSERT_EQ(volume.Read(file, 0, bytes), bytes.size());
      ASSERT_NE(bytes[0], '\0');
      ASSERT_EQ(bytes.find_first_not_of(bytes[0]), std::string::npos);
    }
  }
  Problems problems;
  volume.integrity().Check(problems);
  EXPECT_EQ(problems.text(), "");
}

}  // namespace
}  // namespace epsfs
