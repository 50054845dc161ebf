// How much queries read from the device.
#include "tests/journal/store_fixture.h"

namespace epsfs {
namespace {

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

}  // namespace
}  // namespace epsfs
