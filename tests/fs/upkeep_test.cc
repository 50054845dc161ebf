// What is done to a volume as a whole: atomic changes, growing, trimming and describing it.
#include "storage/superblock.h"
#include "tests/fs/action.h"
#include "tests/fs/fixture.h"
#include "tests/support/problems.h"

namespace epsfs {
namespace {

class Upkeep : public VolumeFixture {
 protected:
  Upkeep()
      : VolumeFixture({.device_bytes = 64 * kMiB,
                       .mount = {.cache_bytes = 32 * kMiB, .atime = AtimePolicy::kNever}}) {}

  uint64_t NonzeroBytes() {
    const IoBuffer block(kBlockBytes);
    uint64_t bytes = 0;
    for (uint64_t at = 5 * kMiB; at < volume.device().size_bytes(); at += kBlockBytes) {
      volume.device().Read(at, block.span());
      if (block.view().find_first_not_of('\0') != std::string_view::npos) bytes += kBlockBytes;
    }
    return bytes;
  }
};

TEST_F(Upkeep, ChangesThatAreTooLargeToBeAtomicAreRefusedWhole) {
  const InodeNumber kept = volume.MakeFile(kRootInode, "kept", "old");
  const std::string before = Dump(*volume);
  EXPECT_ERRNO(E2BIG, volume->Atomically([&] {
    volume->Write({}, kept, 0, "new");
    volume->Rename({}, kRootInode, "kept", kRootInode, "moved");
    EXPECT_EQ(volume.Contents(volume.Find(kRootInode, "moved")), "new");
    // This write ends early, and throws nothing.
    volume->Write({}, volume.MakeFile(kRootInode, "large"), 0, random.Bytes(4 * kMiB));
  }));
  WarmAndCold([&] { EXPECT_EQ(Dump(*volume), before); });
}

TEST_F(Upkeep, AFullVolumeGrowsAndTheNewEndCanStandInForTheStart) {
  const std::string bytes = random.Bytes(40 * kMiB);
  const InodeNumber first = volume.MakeFile(kRootInode, "first", bytes);
  const InodeNumber second = volume.MakeFile(kRootInode, "second");
  EXPECT_LT(volume->Write({}, second, 0, bytes), bytes.size());
  EXPECT_ERRNO(EINVAL, volume->store().maintenance().Grow(32 * kMiB));
  EXPECT_ERRNO(0, volume->store().maintenance().Grow(64 * kMiB));
  volume->store().maintenance().Grow(64 * kGiB);
  EXPECT_EQ(volume->Write({}, second, 0, bytes), bytes.size());
  volume->Sync();
  const IoBuffer zeros(kMarginBytes);
  std::ranges::fill(zeros.span(), '\0');
  volume.device().Write(0, zeros.span());
  WarmAndCold([&] {
    EXPECT_TRUE(volume.Contents(first) == bytes && volume.Contents(second) == bytes);
    EXPECT_GT(volume->space().available_bytes, 62 * kGiB);
  });
}

TEST_F(Upkeep, TrimmingGivesBackWhatWasDeletedAndOnlyOnce) {
  const std::string bytes = random.Bytes(kMiB);
  const InodeNumber kept = volume.MakeFile(kRootInode, "kept", bytes);
  volume.MakeFile(kRootInode, "deleted", random.Bytes(20 * kMiB));
  volume.Remount();
  volume->Unlink(kRootInode, "deleted");
  Problems progress;
  EXPECT_GT(volume->store().maintenance().Trim(progress), 50 * kMiB);
  EXPECT_LT(NonzeroBytes(), 2 * kMiB);
  EXPECT_LT(volume->store().maintenance().Trim(progress), kMiB);
  WarmAndCold([&] { EXPECT_TRUE(volume.Contents(kept) == bytes); });
}

TEST_F(Upkeep, WithDiscardAnIdleVolumeGivesSpaceBackUnasked) {
  volume.options().discard = true;
  volume.MakeFile(kRootInode, "deleted", random.Bytes(20 * kMiB));
  volume.Remount();
  EXPECT_GT(NonzeroBytes(), 20 * kMiB);
  volume->Unlink(kRootInode, "deleted");
  volume.executor().Advance(std::chrono::seconds(10));
  EXPECT_LT(NonzeroBytes(), kMiB);
}

TEST_F(Upkeep, ADescriptionHasTheLabelTheZonesAndWhatCompressionSaves) {
  volume.MakeFile(kRootInode, "one", std::string(2 * kMiB, 'a'));
  volume.MakeFile(kRootInode, "two", std::string(2 * kMiB, 'b'));
  volume->store().maintenance().SetLabel("mail");
  EXPECT_ERRNO(EINVAL, volume->store().maintenance().SetLabel(std::string(256, 'x')));
  WarmAndCold([&] {
    const VolumeDescription description = volume->Describe();
    EXPECT_EQ(description.store.label, "mail");
    EXPECT_EQ(description.zones, 3);
    const TreeShape& data = description.store.trees[Index::kData];
    EXPECT_EQ(data.raw_bytes / (32 * kKiB), 128);
    EXPECT_LT(data.stored_bytes, data.raw_bytes / 20);
    EXPECT_GT(data.leaves, 1);
  });
}

}  // namespace
}  // namespace epsfs
