// A volume that fills up.
#include <fmt/format.h>

#include "tests/fs/fixture.h"

namespace epsfs {
namespace {

constexpr uint64_t kVolumeBytes = 64 * kMiB;

class FullVolume : public VolumeFixture {
 protected:
  explicit FullVolume(const TestVolumeOptions& options = {.device_bytes = kVolumeBytes})
      : VolumeFixture(options) {}

  // What a file of that number holds.
  std::string_view BytesOf(size_t number, uint64_t size_bytes) const {
    return std::string_view(noise_).substr(number % kMiB, size_bytes);
  }

  // Makes files of that size until a call is refused, and returns the bytes accepted.
  uint64_t Fill(uint64_t file_bytes) {
    uint64_t total_bytes = 0;
    EXPECT_ERRNO(
        ENOSPC, while (true) {
          const InodeNumber file = volume.MakeFile(kRootInode, std::to_string(sizes.size()));
          for (uint64_t& size = sizes.emplace_back(); size < file_bytes;) {
            const std::string_view rest = BytesOf(sizes.size() - 1, file_bytes).substr(size);
            const size_t written = volume->Write({}, file, size, rest.substr(0, 128 * kKiB));
            size += written;
            total_bytes += written;
          }
        });
    return total_bytes;
  }

  void Empty() {
    for (; !sizes.empty(); sizes.pop_back()) {
      volume->Unlink(kRootInode, std::to_string(sizes.size() - 1));
    }
  }

  void ExpectAllKept() {
    ASSERT_EQ(volume.Names(kRootInode).size(), sizes.size());
    for (size_t i = 0; i < sizes.size(); ++i) {
      ASSERT_TRUE(volume.Contents(File(i)) == BytesOf(i, sizes[i])) << i;
    }
  }

  InodeNumber File(size_t number) { return volume.Find(kRootInode, std::to_string(number)); }
  uint64_t Available() const { return volume->space().available_bytes; }

  std::vector<uint64_t> sizes;  // Of each file, as far as it was accepted.

 private:
  const std::string noise_ = random.Bytes(9 * kMiB);
};

TEST_F(FullVolume, KeepsWhatItAcceptedAndNothingOfWhatItRefused) {
  Fill(8 * kMiB);
  Fill(3000);
  WarmAndCold([&] { ExpectAllKept(); });
}

TEST_F(FullVolume, ReplaysTruncatesAndDeletesAndTheSpaceComesBack) {
  const uint64_t empty_bytes = Available();
  Fill(8 * kMiB);
  Fill(100);
  volume->SetAttributes({}, File(0), {.size_bytes = sizes[0] = 5000});
  volume->Rename({}, kRootInode, "1", kRootInode, "one");
  volume->Rename({}, kRootInode, "one", kRootInode, "1");
  volume.Crash();
  EXPECT_GT(volume->store().stats().replayed_groups, 0);
  ExpectAllKept();
  volume.Idle();
  EXPECT_GT(Available(), 7 * kMiB);
  Empty();
  volume.Idle();
  EXPECT_GT(Available(), empty_bytes - (64 * kKiB));
}

TEST_F(FullVolume, HoldsThreeQuartersOfItsSizeAndAsMuchAfterEachEmptying) {
  for (const uint64_t file_bytes : {8 * kMiB, uint64_t{40'000}}) {
    const uint64_t first_bytes = Fill(file_bytes);
    EXPECT_GT(first_bytes, kVolumeBytes / 4 * 3);
    for (int round = 0; round < 2; ++round) {
      Empty();
      EXPECT_GT(Fill(file_bytes), first_bytes / 100 * 99) << file_bytes;
    }
    Empty();
  }
}

// A small volume has small nodes, so the blocks that they share with what is gone add up.
TEST_F(FullVolume, LosesLittleRoomToScatteredOverwrites) {
  constexpr uint64_t kFileBytes = 40'000;
  const auto drained_bytes = [&] {
    EXPECT_ERRNO(ENOSPC, volume->Allocate({}, File(0), 0, 8 * kMiB));
    return Available();
  };
  Fill(kFileBytes);
  for (size_t kept = sizes.size() / 100 * 95; sizes.size() > kept; sizes.pop_back()) {
    volume->Unlink(kRootInode, std::to_string(sizes.size() - 1));
  }
  const uint64_t before = drained_bytes();
  for (int i = 0; i < 1500; ++i) {
    const size_t number = random.Below(sizes.size());
    volume->Write({}, File(number), 0, BytesOf(number, kFileBytes));
    if (i % 20 == 0) drained_bytes();
  }
  EXPECT_LT(SaturatingSub(before, drained_bytes()), 128 * kKiB);
  ExpectAllKept();
}

TEST_F(FullVolume, AllocatesTheSpaceOfAFileThatWasJustDeleted) {
  const InodeNumber file = volume->CreateTemporary({}, kRootInode, 0600).number;
  Fill(8 * kMiB);
  EXPECT_ERRNO(ENOSPC, volume->Allocate({}, file, 0, 6 * kMiB));
  volume->Unlink(kRootInode, "0");
  EXPECT_ERRNO(0, volume->Allocate({}, file, 0, 6 * kMiB));
}

// Each segment spells out a key, and a small file's keys hold its name.
TEST(AllocatedVolume, TakesEveryWriteHoweverLongTheNames) {
  const std::string bytes = Random(1).Bytes(256 * kKiB);
  for (const auto& [volume_bytes, name_bytes] :
       {std::pair(256 * kMiB, 12), {256 * kMiB, 108}, {256 * kMiB, 200}}) {
    TestVolume volume({.device_bytes = volume_bytes});
    std::vector<InodeNumber> files;
    const auto allocate = [&, width = name_bytes] {
      const InodeNumber file =
          volume.MakeFile(kRootInode, fmt::format("{:0{}}", files.size(), width));
      volume->Allocate({}, file, 0, bytes.size());
      files.push_back(file);
    };
    EXPECT_ERRNO(ENOSPC, while (true) allocate());
    const auto write = [&] {
      for (const InodeNumber file : files) volume->Write({}, file, 0, bytes);
    };
    EXPECT_EQ(MessageOf(write), "") << volume_bytes << " bytes, and names of " << name_bytes;
  }
}

TEST_F(FullVolume, TakesEveryWriteToWhatWasAllocated) {
  constexpr uint64_t kBlocks = 8 * kMiB / kFileBlockBytes;
  const InodeNumber file = volume.MakeFile(kRootInode, "allocated");
  volume->Allocate({}, file, 0, (kBlocks + 1) * kFileBlockBytes);
  volume.Crash();
  Fill(kMiB);
  EXPECT_ERRNO(ENOSPC, volume->Write({}, file, kBlocks * kFileBlockBytes, random.Bytes(2 * kMiB)));
  for (uint64_t i = 0; i < kBlocks; ++i) {
    const uint64_t offset = i * 701 % kBlocks * kFileBlockBytes;
    ASSERT_EQ(CodeOf([&] {
                volume->Write({}, file, offset, random.Bytes(100));
                volume->Write({}, file, offset + 100, random.Bytes(kFileBlockBytes - 100));
              }),
              0)
        << "write " << i;
  }
  EXPECT_EQ(Stat(file).reserved_blocks, 1);
}

TestVolumeOptions Paged(TestVolumeOptions options) {
  options.format.store.space_layout = {.region_bytes = options.device_bytes / 64,
                                       .regions_per_directory_page = 8};
  return options;
}

// Its memory holds a few of its regions at a time.
class FullPagedVolume : public FullVolume {
 protected:
  FullPagedVolume()
      : FullVolume(Paged({.device_bytes = kVolumeBytes, .mount = {.cache_bytes = 512 * kKiB}})) {}
};

TEST_F(FullPagedVolume, FillsScatteredHolesAndGivesAllOfItsSpaceBack) {
  const uint64_t empty_bytes = Available();
  const uint64_t first_bytes = Fill(200'000);
  EXPECT_GT(first_bytes, kVolumeBytes / 4 * 3);
  for (size_t i = 0; i < sizes.size(); i += 2) {
    volume->SetAttributes({}, File(i), {.size_bytes = sizes[i] = 0});
  }
  volume.Crash();
  EXPECT_GT(Fill(kMiB), first_bytes / 100 * 45);
  EXPECT_GT(volume->store().stats().region_unloads, 0);
  WarmAndCold([&] { ExpectAllKept(); });
  Empty();
  volume.Idle();
  EXPECT_GT(Available(), empty_bytes - (128 * kKiB));
}

TestVolumeOptions TinyAndSmall() {
  TestVolumeOptions options = TestVolumeOptions::Tiny();
  options.device_bytes = options.format.store.geometry->volume_bytes = 8 * kMiB;
  return Paged(options);
}

class FullTinyVolume : public FullVolume {
 protected:
  FullTinyVolume() : FullVolume(TinyAndSmall()) {}
};

// Nothing that a checkpoint replaces is freed meanwhile, so each one costs space.
TEST_F(FullTinyVolume, StaysWritableWhileASlowReaderHoldsItsSpace) {
  const uint64_t first_bytes = Fill(3000);
  {
    const Cursor reader = volume->store().reader().Scan(Index::kData, KeyRange::All());
    for (size_t i = 0; i < sizes.size(); ++i) {
      const int code =
          CodeOf([&] { volume->SetAttributes({}, File(i), {.size_bytes = sizes[i] / 2}); });
      if (code == 0) sizes[i] /= 2;
      ASSERT_FALSE(volume->read_only());
    }
  }
  ExpectAllKept();
  Empty();
  EXPECT_GT(Fill(3000), first_bytes / 10 * 9);
}

}  // namespace
}  // namespace epsfs
