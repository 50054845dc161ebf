// How many dead keys a scan has to step over, after many keys have come and gone.
#include <set>

#include "betree/dead_ranges.h"
#include "tests/journal/store_fixture.h"

namespace epsfs {
namespace {

class Sweeps : public StoreTest {
 protected:
  // Fewer than a hundred, where each workload leaves thousands without sweeps.
  static constexpr size_t kFewDeadKeys = 100;

  // Also rewrites a key on either side, as a file operation does with its directory's record.
  void Change(const std::string& key, bool live) {
    Batch batch;
    live ? batch.Insert(Index::kMetadata, key, "value") : batch.Delete(Index::kMetadata, key);
    batch.Insert(Index::kMetadata, "a", key);
    batch.Insert(Index::kMetadata, "z", key);
    store->Apply(batch, Urgency::kGrow);
    if (live) {
      expected.insert(key);
    } else {
      expected.erase(key);
    }
    executor.Advance({});
  }

  void ComeAndGo(const std::string& key) {
    Change(key, true);
    Change(key, false);
  }

  // Checks the keys that a scan finds, and returns how many dead keys it met.
  size_t Scan() {
    std::set<std::string> keys;
    Cursor cursor = store->reader().Scan(Index::kMetadata, KeyRange::WithPrefix("d"));
    while (cursor.Next()) keys.emplace(cursor.key());
    EXPECT_EQ(keys, expected);
    return cursor.dead_keys();
  }

  std::set<std::string> expected;
};

TEST_F(Sweeps, KeepASpoolCheapToScanInAnyOrderOfNames) {
  for (const uint64_t stride : {1, 999'999, 381'977}) {
    for (uint64_t i = 0; i < 20'000; ++i) {
      ComeAndGo(Key(i * stride % 1'000'000, "d"));
      if (i % 9000 == 0) store->maintenance().Checkpoint();
    }
    EXPECT_LT(Scan(), kFewDeadKeys) << stride;
  }
  store->Sync();
  Reopen();
  EXPECT_LT(Scan(), kFewDeadKeys) << "after a crash";
}

TEST_F(Sweeps, KeepAQueueCheapToScan) {
  for (uint64_t i = 0; i < 10'000; ++i) {
    Change(Key(i, "d"), true);
    if (i >= 50) Change(Key(i - 50, "d"), false);
  }
  EXPECT_LT(Scan(), kFewDeadKeys);
}

TEST_F(Sweeps, SpareTheLiveKeysInTheTreeWhetherCachedOrNot) {
  for (uint64_t i = 0; i < 10; ++i) Change(Key((i * 1000) + 500, "d") + "kept", true);
  store->Close();
  Reopen();
  for (uint64_t i = 0; i < 10'000; ++i) ComeAndGo(Key(i, "d"));
  EXPECT_LT(Scan(), (10 * kMinDeadKeys) + kFewDeadKeys);
  store->Close();
  Reopen();
  Scan();
}

TEST_F(Sweeps, CoverWhatAScanFoundInTheTreesBuffers) {
  for (uint64_t i = 0; i < 1000; ++i) {
    ComeAndGo(Key(i, "d"));
    if (i % 5 == 0) store->maintenance().Checkpoint();
  }
  EXPECT_EQ(Scan(), 1000);
  Change("d", true);
  EXPECT_EQ(Scan(), 0);
}

TEST_F(Sweeps, NeverMakeADeleteWaitForTheDevice) {
  for (uint64_t i = 0; i < 5000; ++i) Change(Key(i, "d"), true);
  store->Close();
  Reopen();
  std::string value;
  ASSERT_TRUE(store->reader().Get(Index::kMetadata, "z", value));  // Caches the nodes.
  device.TakeTraffic();
  for (uint64_t i = 0; i < 2000; ++i) {
    Batch batch;
    batch.Delete(Index::kMetadata, Key(i, "d"));
    store->Apply(batch, Urgency::kFree);
  }
  EXPECT_EQ(device.TakeTraffic().reads, 0);
}

}  // namespace
}  // namespace epsfs
