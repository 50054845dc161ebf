// What commits write to the log, and what recovery makes of the log.
#include "tests/journal/store_fixture.h"

namespace epsfs {
namespace {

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

TEST_F(StoreTest, ARunDeletedBeforeItIsBoundIsNeverWritten) {
  PutRun(0);
  DeleteAll();
  store->Sync();
  EXPECT_LT(device.TakeTraffic().written_bytes, 64 * kKiB);
  EXPECT_GT(store->stats().bound_to_nothing, 0);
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

}  // namespace
}  // namespace epsfs
