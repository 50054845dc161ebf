// A volume that is formatted again with the same UUID brings back nothing of the earlier volume.
#include <string>

#include "base/manual_executor.h"
#include "journal/store.h"
#include "tests/support/crash_device.h"
#include "tests/support/errors.h"
#include "tests/support/mount_fixture.h"

namespace epsfs {
namespace {

const std::string kMkfsWithUuid = "mkfs.epsfs -qfK -U 6f1c0a52-9d3e-4b78-a1c4-02e5d7b8f390 ";

class SameUuid : public MountableVolume {
 protected:
  // v.img gets a log that needs replay.
  void LeaveEarlierVolume() {
    Shell(kMkfsWithUuid + "--size 64M v.img");
    Mount();
    Shell("for n in $(seq 20); do echo old > mnt/$n; sync mnt/$n; done");
    Crash();
  }
};

// The same steps give both volumes the same epoch and the same start of the log.
TEST_F(SameUuid, TheEarlierLogIsNotReplayed) {
  LeaveEarlierVolume();
  EXPECT_EQ(Shell("epsfs ls v.img | wc -l"), "20");
  Shell(kMkfsWithUuid + "v.img");
  Mount();
  Crash();
  EXPECT_EQ(Shell("epsfs ls v.img"), "");
}

TEST_F(SameUuid, NoEarlierSuperblockIsLeftAtAnySize) {
  SKIP_UNLESS_ROOT();
  if (Try("losetup --find").status != 0) GTEST_SKIP() << "this test needs a loop device";
  // Each volume has four superblocks, and those of the earlier volume have the higher numbers.
  EXPECT_EQ(Shell("mkfs() { " + kMkfsWithUuid + R"sh( "$@" $device; }
    truncate -s 64M disk; device=$(losetup --find --show disk); trap 'losetup -d $device' EXIT
    for sizes in '64M 64M' '64M 40M' '48M 40M' '40M 48M'; do
      mkfs -L earlier --size ${sizes% *}
      for name in a b c; do epsfs snapshot create $device $name > log; done
      mkfs -L later --size ${sizes#* }
      echo $(grep -aoE 'earlier|later' disk | uniq -c) $(epsfs snapshot list --json $device | jq -c .snapshots)
    done | uniq -c | xargs)sh"),
            "4 4 later []");
}

TEST_F(SameUuid, APowerCutWhileFormattingLeavesAllOfTheEarlierVolumeOrNothingOfIt) {
  const FormatOptions options{.uuid = {1}};
  for (uint64_t requests = 0;; ++requests) {
    SCOPED_TRACE(requests);
    Random random(requests);
    ManualExecutor executor;
    CrashDevice device(kMinVolumeBytes);
    const auto count_keys = [&] {
      const Store store(device, executor.environment(), {});
      std::string value;
      return store.reader().Get(Index::kData, "first", value) +
             store.reader().Get(Index::kData, "second", value);
    };
    Store::Format(device, executor.environment(), options);
    {
      Store store(device, executor.environment(), {});
      for (const char* key : {"first", "second"}) {
        Batch batch;
        batch.Insert(Index::kData, key, "old");
        store.Apply(batch, Urgency::kGrow);
        store.Sync();
      }
    }
    device.CutPowerAfter(requests);
    const bool formatted =
        CodeOf([&] { Store::Format(device, executor.environment(), options); }) == 0;
    device.PowerCycle(random);

    int keys = 0;
    if (CodeOf([&] { keys = count_keys(); }) != 0) {
      ASSERT_FALSE(formatted);
      continue;
    }
    EXPECT_NE(keys, 1);
    EXPECT_EQ(count_keys(), formatted ? 0 : keys);  // The first opening ended as a crash does.
    if (formatted) break;
  }
}

}  // namespace
}  // namespace epsfs
