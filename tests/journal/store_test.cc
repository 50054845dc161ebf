// The store as a whole: its limits, its idleness and its threads.
#include <thread>

#include "base/thread_pool.h"
#include "tests/journal/store_fixture.h"

namespace epsfs {
namespace {

TEST_F(StoreTest, AnIdleStoreSchedulesNothing) {
  PutRun(0);
  DeleteAll();
  executor.Advance(std::chrono::seconds(5));
  executor.Sleep(std::chrono::hours(1));
  EXPECT_FALSE(executor.RunOne());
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
