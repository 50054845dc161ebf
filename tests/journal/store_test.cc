#include "journal/store.h"

#include <fmt/format.h>
#include <gtest/gtest.h>

#include <thread>

#include "base/manual_executor.h"
#include "base/thread_pool.h"
#include "journal/memory/limits.h"
#include "storage/devices/ram_device.h"
#include "tests/journal/store_model.h"
#include "tests/support/errors.h"
#include "tests/support/problems.h"

namespace epsfs {
namespace {

std::string Key(uint64_t number, std::string_view prefix = "a") {
  return fmt::format("{}{:06}", prefix, number);
}

class StoreTest : public testing::Test {
 protected:
  StoreTest() {
    Store::Format(device, executor.environment(), {.uuid = {1}});
    Reopen();
  }

  void Reopen(const StoreOptions& options = {.memory_bytes = 32 * kMiB}) {
    store.reset();
    device.TakeTraffic();
    store.emplace(device, executor.environment(), options);
  }

  void Put(uint64_t number) {
    Batch batch;
    batch.Insert(Index::kData, Key(number), "value");
    store->Apply(batch, Urgency::kGrow);
  }

  // A MiB of blocks, bound late.
  void PutRun(uint64_t run) {
    Batch batch;
    for (uint64_t i = run * 256; i < (run + 1) * 256; ++i) {
      batch.Insert(Index::kData, Key(i), random.Bytes(4096));
    }
    batch.BindLate(Index::kData, {.begin = Key(run * 256), .end = Key((run + 1) * 256)}, 256, 4096);
    store->Apply(batch, Urgency::kGrow);
  }

  void DeleteAll() {
    Batch batch;
    batch.Rangecast(Index::kData, KeyRange::All());
    batch.ExpectGarbage(kMiB);
    store->Apply(batch, Urgency::kFree);
  }

  void ZeroFrame(uint64_t number) {
    const IoBuffer block(kBlockBytes);
    std::ranges::fill(block.span(), '\0');
    device.Write(kMarginBytes + (number * kBlockBytes), block.span());
  }

  size_t Keys() const { return DumpStore(*store)[Index::kData].size(); }

  Random random{1};
  ManualExecutor executor;
  RamDevice device{256 * kMiB};
  std::optional<Store> store;
};

TEST_F(StoreTest, ARepairTakesBackASnapshotThatWasHalfBuilt) {
  Put(1);
  RamDevice crashed(device.size_bytes());
  store->snapshots().Build({.name = "half"}, [&] {
    PutRun(1);
    store->maintenance().Checkpoint();
    Put(2);
    store->Sync();
    const IoBuffer bytes(kMiB);
    for (uint64_t offset = 0; offset < device.size_bytes(); offset += kMiB) {
      device.Read(offset, bytes.span());
      crashed.Write(offset, bytes.span());
    }
  });
  Problems repairs;
  ASSERT_TRUE(
      StoreIntegrity::Repair(crashed, executor.environment(), RepairScope::kLossless, repairs));
  const Store repaired(crashed, executor.environment(), {.memory_bytes = 32 * kMiB});
  EXPECT_EQ(DumpStore(repaired)[Index::kData].size(), 1);
  EXPECT_TRUE(repaired.snapshots().List().empty());
  Problems problems;
  repaired.integrity().Check(problems);
  EXPECT_EQ(problems.text(), "");
}

TEST_F(StoreTest, ASyncIsOneWriteAndOneFlushAndASecondIsFree) {
  Put(1);
  Put(2);
  device.TakeTraffic();
  store->Sync();
  store->Sync();
  const RamDevice::Traffic traffic = device.TakeTraffic();
  EXPECT_EQ(traffic.writes, 1);
  EXPECT_EQ(traffic.flushes, 1);
}

TEST_F(StoreTest, ABusyStoreCommitsWithinTheInterval) {
  for (uint64_t i = 0; i < 350; ++i) {
    Put(i);
    executor.Advance(std::chrono::milliseconds(10));
  }
  EXPECT_LE(store->stats().log_groups, 7);
  Reopen();
  EXPECT_GE(Keys(), 250);
}

TEST_F(StoreTest, AnIdleStoreSchedulesNothing) {
  PutRun(0);
  DeleteAll();
  executor.Advance(std::chrono::seconds(5));
  executor.Sleep(std::chrono::hours(1));
  EXPECT_FALSE(executor.RunOne());
}

TEST_F(StoreTest, DeletedSpaceComesBackWithNoFurtherWrites) {
  const uint64_t empty_bytes = store->space().available_bytes;
  for (uint64_t run = 0; run < 20; ++run) PutRun(run);
  store->maintenance().Checkpoint();
  ASSERT_LT(store->space().available_bytes, empty_bytes - (20 * kMiB));
  DeleteAll();
  executor.Advance(std::chrono::seconds(2));
  EXPECT_GT(store->space().available_bytes, empty_bytes - (64 * kKiB));
  EXPECT_EQ(store->stats().tree_height[1], 1);
}

// Less must be kept for checkpoints once the trees have been drained than when room was asked for.
TEST_F(StoreTest, AllTheRoomOfAnEmptyStoreCanBeHadStraightAfterEmptyingIt) {
  const auto fill_and_ask_for = [&](uint64_t bytes) {
    for (uint64_t run = 0; run < 32; ++run) PutRun(run);
    store->maintenance().Checkpoint();
    DeleteAll();
    return CodeOf([&] { store->RequireRoom(bytes); });
  };
  ASSERT_EQ(fill_and_ask_for(store->space().total_bytes), ENOSPC);
  EXPECT_EQ(fill_and_ask_for(store->space().available_bytes), 0);
}

TEST_F(StoreTest, ARunDeletedBeforeItIsBoundIsNeverWritten) {
  PutRun(0);
  DeleteAll();
  store->Sync();
  EXPECT_LT(device.TakeTraffic().written_bytes, 64 * kKiB);
  EXPECT_GT(store->stats().bound_to_nothing, 0);
}

TEST_F(StoreTest, ACursorKeepsItsSnapshotWhileItsSpaceIsWanted) {
  PutRun(0);
  store->maintenance().Checkpoint();
  const StoreModel before = DumpStore(*store);
  Cursor cursor = store->reader().Scan(Index::kData, {.begin = Key(0), .end = Key(256)}, 256);
  DeleteAll();
  executor.Advance(std::chrono::seconds(2));
  for (uint64_t run = 0; run < 4; ++run) PutRun(run);
  store->maintenance().Checkpoint();
  for (const auto& [key, value] : before[Index::kData]) {
    ASSERT_TRUE(cursor.Next() && cursor.key() == key && cursor.value() == value);
  }
}

TEST_F(StoreTest, AScanReadsAheadInFewRequestsAndNothingTwice) {
  for (uint64_t run = 0; run < 32; ++run) PutRun(run);
  store->Close();
  Reopen();
  EXPECT_EQ(Keys(), 32 * 256);
  const RamDevice::Traffic traffic = device.TakeTraffic();
  EXPECT_LT(traffic.reads, 32 * 3);
  EXPECT_LT(traffic.read_bytes, 34 * kMiB);
}

TEST_F(StoreTest, SmallSegmentsAreReadByTheStretchAndNeverStale) {
  constexpr uint64_t kKeys = 100'000;
  // Each round writes over the space that the cache has read in the one before.
  for (const std::string value : {"first", "again", "third"}) {
    DeleteAll();
    executor.Advance(std::chrono::seconds(10));
    for (uint64_t first = 0; first < kKeys; first += 1000) {
      Batch batch;
      for (uint64_t i = first; i < first + 1000; ++i) batch.Insert(Index::kData, Key(i), value);
      store->Apply(batch, Urgency::kGrow);
    }
    store->maintenance().Checkpoint();
    device.TakeTraffic();
    std::string found;
    for (uint64_t i = 0; i < 500; ++i) {
      ASSERT_TRUE(store->reader().Get(Index::kData, Key(i * 38'197 % kKeys), found));
      ASSERT_EQ(found, value);
    }
    EXPECT_LT(device.TakeTraffic().reads, 20) << "for over 100 segments";
  }
}

TEST_F(StoreTest, AReadOnlyStoreReplaysWithoutWriting) {
  PutRun(0);
  store->Sync();
  Reopen({.read_only = true});
  EXPECT_EQ(Keys(), 256);
  EXPECT_EQ(CodeOf([&] { Put(1); }), EROFS);
  store->Close();
  const RamDevice::Traffic traffic = device.TakeTraffic();
  EXPECT_EQ(traffic.writes + traffic.flushes, 0);
}

TEST_F(StoreTest, ATornTailEndsTheLogButDamageBeforeASyncedGroupIsReported) {
  for (uint64_t i = 0; i < 4; ++i) {
    Put(i);
    store->Sync();
  }
  ZeroFrame(3);
  Reopen({.read_only = true});
  EXPECT_EQ(Keys(), 3);
  ZeroFrame(1);
  EXPECT_NE(MessageOf([&] { Reopen(); }).find("log of RAM device is damaged"), std::string::npos);
  Reopen({.repairing = true});
  EXPECT_EQ(Keys(), 1);
}

TEST_F(StoreTest, AMoveOfAnySizeIsAtomicAndASmallOneIsLoggedAsItsPrefixes) {
  for (uint64_t run = 0; run < 8; ++run) PutRun(run);
  store->maintenance().Checkpoint();
  StoreModel model = DumpStore(*store);
  const auto move = [&](std::string_view from, std::string_view to) {
    Batch batch;
    batch.Move(Index::kData, from, to);
    device.TakeTraffic();
    store->Apply(batch, Urgency::kRearrange);
    store->Sync();
    ApplyToModel(batch, model);
    return device.TakeTraffic().written_bytes;
  };
  EXPECT_LT(move("a", "b"), 9 * kMiB);
  EXPECT_EQ(move("b0001", "c"), kBlockBytes);
  Reopen();
  EXPECT_TRUE(DumpStore(*store) == model);
}

TEST_F(StoreTest, MovingTheSameFewKeysBackAndForthLeavesOnlySoMuchToReplay) {
  constexpr uint64_t kKeys = 20;
  for (uint64_t i = 0; i < kKeys; ++i) Put(i);
  const uint64_t checkpoints = store->stats().checkpoints;
  for (uint64_t i = 0; i < 2 * Limits::kTargetReplaySteps / kKeys; ++i) {
    Batch batch;
    batch.Move(Index::kData, i % 2 == 0 ? "a" : "b", i % 2 == 0 ? "b" : "a");
    store->Apply(batch, Urgency::kRearrange);
    store->Pace();
  }
  EXPECT_EQ(store->stats().checkpoints, checkpoints + 1);
}

TEST_F(StoreTest, ABatchPastTheLimitIsRefusedWhole) {
  Batch batch;
  for (uint64_t i = 0; i * 4096 <= store->max_batch_bytes(); ++i) {
    batch.Insert(Index::kData, Key(i), std::string(4096, 'v'));
  }
  EXPECT_EQ(CodeOf([&] { store->Apply(batch, Urgency::kGrow); }), E2BIG);
  EXPECT_EQ(Keys(), 0);
}

// Each thread owns a prefix, and rewrites all of its keys in each batch.
void WriteAndReadBack(Store& store, uint64_t seed, const std::string& prefix) {
  constexpr uint64_t kKeys = 24;
  Random random(seed);
  const KeyRange range{.begin = Key(0, prefix), .end = Key(kKeys, prefix)};
  for (int round = 0; round < 150; ++round) {
    const std::string value = random.Bytes(random.Between(1, 900));
    Batch batch;
    for (uint64_t i = 0; i < kKeys; ++i) batch.Insert(Index::kData, Key(i, prefix), value);
    if (random.OneIn(2)) batch.BindLate(Index::kData, range, kKeys, value.size());
    store.Pace();
    store.Apply(batch, Urgency::kGrow);
    if (random.OneIn(10)) store.Sync();

    const std::string other = std::to_string(random.Below(4));
    std::vector<std::string> seen;
    for (Cursor cursor = store.reader().Scan(Index::kData, KeyRange::WithPrefix(other), kKeys);
         cursor.Next();) {
      seen.emplace_back(cursor.value());
    }
    if (seen.empty() && other != prefix) continue;
    ASSERT_TRUE(seen == std::vector(kKeys, other == prefix ? value : seen.front()));
  }
}

TEST(StoreThreads, ReadersSeeWholeBatchesWhileWritersAndCheckpointsRun) {
  ForEachSeed(4, [](uint64_t seed) {
    Random random(seed);
    const Geometry geometry = TinyGeometry(random, 16 * kMiB);
    RamDevice device(geometry.volume_bytes);
    SystemClock clock;
    ThreadPool pool;
    const Environment environment{.clock = clock, .executor = pool};
    Store::Format(device, environment, {.geometry = geometry});
    Store store(device, environment, {.memory_bytes = 256 * kKiB});
    {
      std::vector<std::jthread> threads;
      for (int i = 0; i < 4; ++i) {
        threads.emplace_back(WriteAndReadBack, std::ref(store), random.Next(), std::to_string(i));
      }
    }
    store.Close();
    Problems problems;
    store.integrity().Check(problems);
    EXPECT_EQ(problems.text(), "");
    EXPECT_GT(store.stats().checkpoints, 10);
  });
}

}  // namespace
}  // namespace epsfs
