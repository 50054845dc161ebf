// A store sets made-up features, and the commands of an epsfs that does not know them must keep the
// rules of 0.1. The commands are this build's, or those in the folder that EPSFS_OLD_BIN names.
#include <fmt/format.h>

#include <cstdlib>

#include "base/manual_executor.h"
#include "journal/store.h"
#include "storage/devices/file_device.h"
#include "storage/superblock.h"
#include "tests/support/errors.h"
#include "tests/support/workspace.h"

namespace epsfs {
namespace {

constexpr Feature kMadeUpHint{FeatureClass::kCompatible, 40, "hint"};

class FlaggedVolume : public Workspace {
 protected:
  void SetUp() override {
    Workspace::SetUp();
    Shell(Old("mkfs -q --size 32M image; mkdir tree; echo hello > tree/file"));
    Shell(Old("import -q image tree"));
  }

  // A script that starts by running the older epsfs with these arguments.
  static std::string Old(const std::string& arguments) {
    const char* folder = std::getenv("EPSFS_OLD_BIN");
    return (folder != nullptr ? fmt::format("'{}'/epsfs ", folder) : "epsfs ") + arguments;
  }

  // Uses the feature and crashes at once. Then runs `expect` on a copy of the image named "left":
  // with every superblock slot, with only the first at each end, and with only the second.
  void WithEachSlot(const Feature& feature, const std::function<void()>& expect) {
    {
      FileDevice device(Path("image"), FileDevice::Access::kWrite);
      Store(device, executor.environment(), {}).maintenance().UseFeature(feature);
    }
    for (const char* lost_blocks : {"", "128 8064", "0 7936"}) {
      SCOPED_TRACE(lost_blocks);
      Shell(fmt::format(
          "cp image left; for block in {}; do "
          "dd if=/dev/zero of=left bs=4K seek=$block count=1 conv=notrunc status=none; done",
          lost_blocks));
      expect();
    }
  }

  FeatureFlags FlagsOn(const char* image) const {
    FileDevice device(Path(image), FileDevice::Access::kRead);
    return ReadSuperblock(device).features;
  }

  ManualExecutor executor;
};

TEST_F(FlaggedVolume, WithACompatibleFeatureIsWrittenAndKeepsItsFlag) {
  WithEachSlot(kMadeUpHint, [&] {
    Shell(Old("import -q --to /again left tree"));
    EXPECT_EQ(Shell(Old("cat left /again/file")), "hello");
    Shell(Old("fsck -nf left"));
    EXPECT_TRUE(FlagsOn("left").Has(kMadeUpHint));
  });
}

TEST_F(FlaggedVolume, WithAReadOnlyFeatureIsReadButNotWrittenCheckedOrRepaired) {
  WithEachSlot({FeatureClass::kReadOnly, 31, "rule"}, [&] {
    const std::string before = Shell("cksum left");
    EXPECT_EQ(Shell(Old("cat left /file")), "hello");
    ExpectRefusal(Old("label left new"), 1,
                  "has read-only feature 31, which this epsfs lacks: it can only be read");
    ExpectRefusal(Old("fsck -nf left"), 8,
                  "has read-only feature 31, which this epsfs cannot check");
    ExpectRefusal(Old("fsck -yf left"), 8, "has read-only feature 31");
    EXPECT_EQ(Shell("cksum left"), before);
  });
}

TEST_F(FlaggedVolume, WithAnIncompatibleFeatureIsRefused) {
  WithEachSlot({FeatureClass::kIncompatible, 63, "codec"}, [&] {
    const std::string before = Shell("cksum left");
    const char* cause = "needs feature 63, which this epsfs lacks: use a newer epsfs";
    ExpectRefusal(Old("cat left /file"), 1, cause);
    ExpectRefusal(Old("label left new"), 1, cause);
    ExpectRefusal(Old("fsck -yf left"), 8, cause);
    EXPECT_EQ(Shell("cksum left"), before);
  });
}

TEST_F(FlaggedVolume, GetsAFlagInTwoCheckpointsOnFirstUseAndNeverOnOpening) {
  FileDevice device(Path("image"), FileDevice::Access::kWrite);
  const auto checkpoints_to_use = [](const Store& store) {
    const uint64_t before = store.stats().checkpoints;
    store.maintenance().UseFeature(kMadeUpHint);
    return store.stats().checkpoints - before;
  };
  {
    const Store store(device, executor.environment(), {});
    EXPECT_TRUE(ReadSuperblock(device).features.List().empty());
    EXPECT_EQ(checkpoints_to_use(store), 2);
    EXPECT_EQ(checkpoints_to_use(store), 0);
  }
  // A crash could have left some slots without the flag. Opening rewrites only one at each end.
  EXPECT_EQ(checkpoints_to_use(Store(device, executor.environment(), {})), 1);
  const Store reader(device, executor.environment(), {.read_only = true});
  EXPECT_EQ(CodeOf([&] { checkpoints_to_use(reader); }), EROFS);
}

}  // namespace
}  // namespace epsfs
