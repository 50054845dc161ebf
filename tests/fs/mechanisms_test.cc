// The paper's mechanisms, seen in what they move and in the traffic of the device.
#include "tests/fs/fixture.h"

namespace epsfs {
namespace {

class Zoning : public VolumeFixture {
 protected:
  Zoning() : VolumeFixture({.mount = {.cache_bytes = 2 * kMiB, .atime = AtimePolicy::kNever}}) {}

  // Whether renaming the inode moves no keys.
  bool IsZoneRoot(InodeNumber directory, const std::string& name) {
    const uint64_t moves = volume->store().stats().moves;
    volume->Rename({}, directory, name, directory, "probe");
    volume->Rename({}, directory, "probe", directory, name);
    return volume->store().stats().moves == moves;
  }

  // Each takes a 32nd of a zone.
  void AddFiles(InodeNumber directory, int from, int to) {
    for (int i = from; i < to; ++i) {
      volume.MakeFile(directory, std::to_string(i), random.Bytes(kDefaultZoneBytes / 32));
    }
  }
};

TEST_F(Zoning, AFileSplitsBeforeTheWriteThatOverfillsIt) {
  volume.MakeFile(kRootInode, "fits", random.Bytes(kDefaultZoneBytes));
  volume.MakeFile(kRootInode, "large", random.Bytes(kDefaultZoneBytes + 1));
  EXPECT_EQ(volume->store().stats().moves, 0);
  EXPECT_FALSE(IsZoneRoot(kRootInode, "fits"));
  EXPECT_TRUE(IsZoneRoot(kRootInode, "large"));
}

TEST_F(Zoning, ADirectorySplitsWhenFullThoughMountsComeBetween) {
  const InodeNumber outer = volume.MakeDirectory(kRootInode, "outer");
  const InodeNumber inner = volume.MakeDirectory(outer, "inner");
  for (int i = 0; i < 31; ++i) {
    AddFiles(inner, i, i + 1);
    volume.Remount();
  }
  EXPECT_FALSE(IsZoneRoot(kRootInode, "outer"));
  AddFiles(outer, 0, 1);
  EXPECT_TRUE(IsZoneRoot(kRootInode, "outer"));
  EXPECT_FALSE(IsZoneRoot(outer, "inner"));
}

TEST_F(Zoning, ACrashLeavesACounterOnlyALittleAdrift) {
  const InodeNumber outer = volume.MakeDirectory(kRootInode, "outer");
  AddFiles(volume.MakeDirectory(outer, "inner"), 0, 30);
  volume.Crash();
  AddFiles(outer, 0, 4);
  EXPECT_TRUE(IsZoneRoot(kRootInode, "outer"));
}

TEST_F(Zoning, AZoneMergesOnceItIsSmallAndTheVolumeIsIdle) {
  const InodeNumber file = volume.MakeFile(kRootInode, "file", random.Bytes(kMiB));
  volume->SetAttributes({}, file, {.size_bytes = kDefaultZoneBytes / 8});
  volume.Idle();
  EXPECT_TRUE(IsZoneRoot(kRootInode, "file"));

  volume->SetAttributes({}, file, {.size_bytes = 5000});
  const std::string contents = volume.Contents(file);
  for (int i = 0; i < 10; ++i) {
    volume.executor().Advance(std::chrono::milliseconds(500));
    volume.MakeFile(kRootInode, std::to_string(i));
  }
  EXPECT_EQ(volume->stats().zone_merges, 0);
  volume.Idle();
  EXPECT_EQ(volume->stats().zone_merges, 1);
  EXPECT_FALSE(IsZoneRoot(kRootInode, "file"));
  EXPECT_EQ(volume.Contents(file), contents);
}

TEST_F(Zoning, AMergeNeverSplitsTheParent) {
  const InodeNumber directory = volume.MakeDirectory(kRootInode, "directory");
  const InodeNumber file = volume.MakeFile(directory, "file", random.Bytes(kMiB));
  AddFiles(directory, 0, 31);
  volume->SetAttributes({}, file, {.size_bytes = kDefaultZoneBytes / 16});
  volume.Idle();
  EXPECT_TRUE(IsZoneRoot(directory, "file"));
  EXPECT_FALSE(IsZoneRoot(kRootInode, "directory"));
}

TEST_F(Zoning, APathOfAnyDepthIsMadeRenamedAndRemoved) {
  std::vector<InodeNumber> path{kRootInode};
  for (int i = 0; i < 2000; ++i) path.push_back(volume.MakeDirectory(path.back(), "d"));
  const InodeNumber file = volume.MakeFile(path.back(), "file", "deep");
  EXPECT_ERRNO(EINVAL, volume->Rename({}, kRootInode, "d", path.back(), "d"));
  volume->Rename({}, kRootInode, "d", volume.MakeDirectory(kRootInode, "above"), "d");
  WarmAndCold([&] { EXPECT_EQ(volume.Contents(file), "deep"); });
  EXPECT_EQ(volume.Problems(), "");
  volume->Unlink(path.back(), "file");
  for (path.pop_back(); path.size() > 1; path.pop_back()) volume->RemoveDirectory(path.back(), "d");
  EXPECT_EQ(volume->space().used_inodes, 3);
}

// No key is ever made at this depth: each rename pushes the whole tree down.
TEST_F(Zoning, RenamesCannotGrowAKeyPastItsLimit) {
  const std::string name(kMaxNameBytes, 'n');
  const InodeNumber file = volume.MakeFile(kRootInode, name, "sinking");
  for (int i = 0; i < 40; ++i) {
    volume->Rename({}, kRootInode, name, volume.MakeDirectory(kRootInode, "above"), name);
    volume->Rename({}, kRootInode, "above", kRootInode, name);
  }
  volume.Idle();
  WarmAndCold([&] { EXPECT_EQ(volume.Contents(file), "sinking"); });
}

TEST_F(Zoning, PinnedInodesAreEvictedAndComeBack) {
  std::vector<Attributes> files;
  for (int i = 0; i < 3000; ++i) {
    files.push_back(volume->Create({}, kRootInode, std::to_string(i), 0644));
  }
  EXPECT_GT(volume->stats().inode_evictions, 2000);
  volume->Unlink(kRootInode, "0");
  EXPECT_EQ(Stat(files[0].number).links, 0);
  for (size_t i = 1; i < files.size(); ++i) ASSERT_EQ(Stat(files[i].number), files[i]);
}

TEST(FullVolume, CanStillBeEmptiedAndFilledAgain) {
  TestVolume volume({.device_bytes = kMinVolumeBytes, .mount = {.cache_bytes = 4 * kMiB}});
  Random random(1);
  const InodeNumber large = volume.MakeFile(kRootInode, "large", random.Bytes(2 * kMiB));
  const auto fill = [&] {
    int files = 0;
    EXPECT_ERRNO(
        ENOSPC, for (;; ++files) {
          volume.MakeFile(kRootInode, std::to_string(files), random.Bytes(40'000));
        });
    return files;
  };
  const int first = fill();
  volume.Crash();
  volume->SetAttributes({}, large, {.size_bytes = kMiB + 1});
  for (const std::string& name : volume.Names(kRootInode)) volume->Unlink(kRootInode, name);
  EXPECT_GE(fill(), first);
  EXPECT_EQ(volume.Problems(), "");
}

// From a cold mount to the end of the unmount, on a file several times the cache.
class Traffic : public VolumeFixture {
 protected:
  static constexpr uint64_t kFileBytes = 64 * kMiB;

  Traffic() : VolumeFixture({.device_bytes = 16 * kGiB, .mount = {.cache_bytes = 24 * kMiB}}) {}

  template <typename Work>
  RamDevice::Traffic Measure(const Work& work) {
    volume->Close();
    volume.device().TakeTraffic();
    volume.Remount();
    work();
    volume->Close();
    const RamDevice::Traffic traffic = volume.device().TakeTraffic();
    volume.Remount();
    return traffic;
  }

  void WriteFile(uint64_t call_bytes = kMiB) {
    for (uint64_t offset = 0; offset < kFileBytes; offset += call_bytes) {
      volume->Write({}, file, offset, std::string_view(noise).substr(offset % kMiB, call_bytes));
      if (offset % kMiB == 0) volume.executor().Advance(std::chrono::milliseconds(5));
    }
  }

  const std::string noise = random.Bytes(kMiB);
  const InodeNumber file = volume.MakeFile(kRootInode, "file");
};

TEST_F(Traffic, ASequentialWriteIsWrittenOnceAndReadsNothingOld) {
  for (const uint64_t call_bytes : {8 * kKiB, kMiB, 8 * kKiB}) {
    const RamDevice::Traffic traffic = Measure([&] { WriteFile(call_bytes); });
    EXPECT_LE(traffic.written_bytes, kFileBytes * 11 / 10) << call_bytes;
    EXPECT_LE(traffic.read_bytes, 2 * kMiB) << call_bytes;
  }
}

TEST_F(Traffic, WithoutLateBindingItIsWrittenTwice) {
  volume.options().late_binding = false;
  EXPECT_GE(Measure([&] { WriteFile(); }).written_bytes, kFileBytes * 3 / 2);
}

TEST_F(Traffic, WithoutTheLogSmallFilesAreWrittenOnce) {
  volume.options().logged = false;
  const RamDevice::Traffic traffic = Measure([&] {
    for (int i = 0; i < 400; ++i) {
      volume->CreateWhole({}, kRootInode, std::to_string(1000 + i), random.Bytes(40'000));
      volume.executor().Advance(std::chrono::milliseconds(5));
    }
  });
  EXPECT_LT(traffic.written_bytes, 400 * 40'000 * 5 / 4);
}

TEST_F(Traffic, SmallWritesAreBlindAndASmallReadFetchesPartOfANode) {
  WriteFile();
  const RamDevice::Traffic writes = Measure([&] {
    for (int i = 0; i < 1000; ++i) volume->Write({}, file, random.Below(kFileBytes - 4), "four");
  });
  EXPECT_LT(writes.read_bytes, kMiB);
  EXPECT_LT(writes.written_bytes, kMiB);

  constexpr int kReads = 50;
  std::string block(kFileBlockBytes, '?');
  const RamDevice::Traffic reads = Measure([&] {
    for (int i = 0; i < kReads; ++i) {
      volume->Read(file, RoundDown(random.Below(kFileBytes), kFileBlockBytes), block);
    }
  });
  EXPECT_LT(reads.read_bytes / kReads, 40 * kKiB);
}

TEST_F(Traffic, ScatteredReadsAreCachedOnlyOnceTheyRecur) {
  WriteFile();
  volume.Remount();
  std::string block(kFileBlockBytes, '?');
  const auto requests_of_a_round = [&] {
    volume.device().TakeTraffic();
    for (uint64_t i = 64; i-- > 0;) volume->Read(file, i * kMiB, block);
    return volume.device().TakeTraffic().reads;
  };
  EXPECT_GE(requests_of_a_round(), 64);
  EXPECT_GE(requests_of_a_round(), 32);
  EXPECT_EQ(requests_of_a_round(), 0);
}

TEST_F(Traffic, ALargeFileIsRenamedAndDeletedUnread) {
  const uint64_t available = volume->space().available_bytes;
  WriteFile();
  const RamDevice::Traffic rename =
      Measure([&] { volume->Rename({}, kRootInode, "file", kRootInode, "renamed"); });
  EXPECT_LT(rename.read_bytes, kMiB);
  EXPECT_LT(rename.written_bytes, kMiB);
  const RamDevice::Traffic unlink = Measure([&] { volume->Unlink(kRootInode, "renamed"); });
  EXPECT_LT(unlink.read_bytes, 2 * kMiB);
  EXPECT_LT(unlink.written_bytes, kMiB);
  EXPECT_GT(volume->space().available_bytes, available - kMiB);
}

TEST_F(Traffic, RenamingATreeMovesAtMostAZone) {
  const InodeNumber tree = volume.MakeDirectory(kRootInode, "tree");
  for (int i = 0; i < 40; ++i) {
    const InodeNumber directory = volume.MakeDirectory(tree, std::to_string(i));
    for (int j = 0; j < 30; ++j)
      volume.MakeFile(directory, std::to_string(j), random.Bytes(15'000));
  }
  const RamDevice::Traffic traffic = Measure([&] {
    volume->Rename({}, tree, "7", kRootInode, "small");
    volume->Rename({}, kRootInode, "tree", kRootInode, "large");
  });
  EXPECT_LT(traffic.read_bytes, 3 * kMiB);
  EXPECT_LT(traffic.written_bytes, 3 * kMiB);
}

TEST_F(Traffic, ShortLivedFilesNeverReachALeaf) {
  constexpr uint64_t kFiles = 100;
  constexpr uint64_t kSmallBytes = 40'000;
  const auto leaf_bytes = [&](bool deleted) {
    volume.Remount();
    const InodeNumber directory = volume.MakeDirectory(kRootInode, "scratch");
    for (uint64_t i = 0; i < kFiles; ++i) {
      volume.MakeFile(directory, std::to_string(i), random.Bytes(kSmallBytes));
      if (deleted) volume->Unlink(directory, std::to_string(i));
      if (i % 10 == 0) volume->Sync();
    }
    if (deleted) volume->RemoveDirectory(kRootInode, "scratch");
    volume->Close();
    return volume->store().stats().leaf_bytes;
  };
  EXPECT_LT(leaf_bytes(true), kSmallBytes);  // Only the deletes themselves.
  EXPECT_GT(leaf_bytes(false), kFiles * kSmallBytes / 2);
}

TEST_F(Traffic, ABlockThatWasPatchedThousandsOfTimesIsCheapToRead) {
  WriteFile();
  std::string expected = noise.substr(0, kFileBlockBytes);
  for (int i = 0; i < 20'000; ++i) {
    const std::string bytes = random.Bytes(4);
    const uint64_t offset = random.Below(kFileBlockBytes - bytes.size());
    volume->Write({}, file, offset, bytes);
    expected.replace(offset, bytes.size(), bytes);
    if (i % 500 == 0) volume->store().maintenance().Checkpoint();
  }
  std::string block(kFileBlockBytes, '?');
  const RamDevice::Traffic idle = Measure([] {});
  EXPECT_LT(Measure([&] { volume->Read(file, 0, block); }).reads - idle.reads, 24);
  EXPECT_TRUE(block == expected);
}

using Churn = VolumeFixture;

TEST_F(Churn, OfNamesAndAttributesLeavesFewDeadKeysForAScan) {
  const InodeNumber spool = volume.MakeDirectory(kRootInode, "spool");
  volume.MakeFile(spool, "lock");
  for (int i = 0; i < 10'000; ++i) {
    const std::string name = "user." + std::to_string(1'000'000 + i);
    volume.MakeFile(spool, name);
    volume->Unlink(spool, name);
    volume->SetXattr({}, spool, name, "value");
    volume->RemoveXattr(spool, name);
    if (i == 3000) volume->store().maintenance().Checkpoint();
    volume.executor().Advance({});
  }
  Cursor cursor = volume->store().reader().Scan(Index::kMetadata, KeyRange::All());
  while (cursor.Next()) {
  }
  EXPECT_LT(cursor.dead_keys(), 200) << "of 40,000";
  EXPECT_EQ(volume.Names(spool), std::vector<std::string>{"lock"});
}

}  // namespace
}  // namespace epsfs
