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

TEST_F(StoreTest, AHotSetThatIsReadInWholeSegmentsIsCachedFromItsSecondReading) {
  constexpr uint64_t kPieces = 4 * 16;  // Of 64 KiB.
  for (uint64_t run = 0; run < 4; ++run) PutRun(run);
  store->Close();
  for (const uint64_t stride : {1, 37}) {
    Reopen();
    const auto read_all = [&] {
      for (uint64_t i = 0; i < kPieces; ++i) {
        const uint64_t first = i * stride % kPieces * 16;
        Cursor cursor = store->reader().Scan(Index::kData, {Key(first), Key(first + 16)});
        for (int block = 0; block < 16; ++block) EXPECT_TRUE(cursor.Next());
        EXPECT_FALSE(cursor.Next());
      }
      return device.TakeTraffic().read_bytes;
    };
    EXPECT_GE(read_all(), 4 * kMiB);
    EXPECT_GE(read_all(), 2 * kMiB) << "data that is read once must not fill the cache";
    EXPECT_EQ(read_all(), 0) << stride;
  }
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
