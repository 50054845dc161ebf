// Repairing a store that a crash left behind.
#include "tests/journal/store_fixture.h"

namespace epsfs {
namespace {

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

}  // namespace
}  // namespace epsfs
