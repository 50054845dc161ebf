// Moving keys from one prefix to another.
#include "journal/memory/limits.h"
#include "tests/journal/store_fixture.h"

namespace epsfs {
namespace {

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

}  // namespace
}  // namespace epsfs
