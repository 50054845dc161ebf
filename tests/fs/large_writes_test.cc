// A write of a whole MiB goes straight into finished segments, and must behave as any other.
#include "tests/fs/fixture.h"

namespace epsfs {
namespace {

class LargeWrites : public VolumeFixture {
 protected:
  void Write(uint64_t offset, size_t size) {
    const std::string bytes = random.Bytes(size);
    ASSERT_EQ(volume->Write({}, file, offset, bytes), size);
    expected.resize(std::max(expected.size(), offset + size));
    expected.replace(offset, size, bytes);
  }

  bool HoldsWhatWasWritten() {
    std::string actual(expected.size() + 1, '?');
    actual.resize(volume->Read(file, 0, actual));
    return actual == expected;
  }

  const InodeNumber file = volume.MakeFile(kRootInode, "file");
  std::string expected;
};

TEST_F(LargeWrites, MixWithSmallOnesBeforeAndAfterTheyAreBound) {
  for (int round = 0; round < 40; ++round) {
    const uint64_t block = random.Below(600) * kBlockBytes;
    Write(random.OneIn(4) ? expected.size() : block, kMiB + (random.OneIn(2) ? 0 : 5000));
    Write(random.Below(expected.size()), random.Between(1, 9000));
    if (random.OneIn(3)) volume.executor().RunOne(random.Next());
    if (random.OneIn(8)) volume->Sync();
    ASSERT_TRUE(HoldsWhatWasWritten()) << round;
  }
  volume.Remount();
  EXPECT_TRUE(HoldsWhatWasWritten());
}

TEST_F(LargeWrites, AreSeenWithinAtomicallyAndAreStillWrittenOnlyOnce) {
  Write(kMiB, kMiB);  // The file gets its own zone now, and so is not moved later.
  volume.Remount();
  volume.device().TakeTraffic();
  volume->Atomically([&] {
    Write(0, kMiB);
    EXPECT_TRUE(HoldsWhatWasWritten());
  });
  volume.Remount();
  EXPECT_LT(volume.device().TakeTraffic().written_bytes, kMiB * 3 / 2);
  EXPECT_TRUE(HoldsWhatWasWritten());
}

TEST_F(LargeWrites, ThatAreReplacedBeforeTheirTurnNeverReachTheDevice) {
  volume->Sync();
  volume.device().TakeTraffic();
  for (int i = 0; i < 3; ++i) Write(0, kMiB);
  volume->Sync();
  EXPECT_LT(volume.device().TakeTraffic().written_bytes, kMiB * 3 / 2);
  EXPECT_TRUE(HoldsWhatWasWritten());
}

}  // namespace
}  // namespace epsfs
