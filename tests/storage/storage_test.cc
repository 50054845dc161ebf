#include <gtest/gtest.h>

#include "base/manual_executor.h"
#include "storage/checksum.h"
#include "storage/devices/ram_device.h"
#include "storage/space/space_map.h"
#include "storage/superblock.h"
#include "tests/support/errors.h"
#include "tests/support/seeds.h"

namespace epsfs {
namespace {

constexpr Extent kEverywhere{.offset = 0, .bytes = UINT64_MAX};

std::vector<Extent> ExtentsOf(const ExtentSet& set) {
  std::vector<Extent> extents;
  set.ForEachIn(kEverywhere, [&](Extent extent) { extents.push_back(extent); });
  return extents;
}

class StorageTest : public testing::Test {
 protected:
  std::vector<Pointer> Write(const std::vector<std::string>& raws, Copies copies = Copies::kOne,
                             Codec codec = Codec::kLz4) {
    SegmentWriter writer(MediumWith(codec), reservation);
    std::vector<Pointer> pointers =
        writer.Write(raws.size(), 0, copies, [&](size_t i, std::string& raw) { raw = raws[i]; });
    writer.Finish();
    return pointers;
  }

  Medium MediumWith(Codec codec) {
    return {.device = device, .allocator = allocator, .executor = executor, .codec = codec};
  }

  void ChangeBlock(uint64_t offset, const std::function<void(char* at_offset)>& change) {
    const IoBuffer block(kBlockBytes);
    ram.Read(RoundDown(offset, kBlockBytes), block.span());
    change(block.data() + (offset % kBlockBytes));
    ram.Write(RoundDown(offset, kBlockBytes), block.span());
  }

  void Flip(uint64_t offset) {
    ChangeBlock(offset, [](char* byte) { *byte = static_cast<char>(~*byte); });
  }

  Superblock WriteCheckpoint(uint64_t number) {
    Superblock superblock{.label = "label",
                          .geometry = geometry,
                          .checkpoint = CheckpointNumber{number},
                          .manifest = Write({"manifest"}).front()};
    CommitSuperblock(ram, superblock);
    return superblock;
  }

  // Sets a byte of the first slot, and makes its checksum right again.
  void Forge(size_t offset, char value) {
    ChangeBlock(0, [&](char* block) {
      block[offset] = value;
      const uint64_t checksum = Checksum({block + 16, kBlockBytes - 16});
      std::memcpy(block + 8, &checksum, sizeof checksum);
    });
  }

  const Geometry geometry = Geometry::For(kMinVolumeBytes);
  Random random{1};
  ManualExecutor executor;
  RamDevice ram{kMinVolumeBytes};
  FailStopDevice device{ram, executor.environment(), false};
  Allocator allocator{geometry};
  Reservation reservation{allocator};
  SegmentReader reader{device, executor.environment(), geometry};
};

TEST(ExtentSet, AgreesWithABitmap) {
  ForEachSeed(20, [](uint64_t seed) {
    Random random(seed);
    ExtentSet set;
    std::string bitmap(400, '.');
    for (int step = 0; step < 300; ++step) {
      const Extent extent{.offset = random.Below(360), .bytes = 1 + random.Skewed(39)};
      const std::string before = bitmap.substr(extent.offset, extent.bytes);
      ASSERT_EQ(set.Overlaps(extent), before.find('#') != std::string::npos);
      ASSERT_EQ(set.Covers(extent), before.find('.') == std::string::npos);
      const bool add = random.OneIn(2);
      add ? void(set.Add(extent)) : set.Remove(extent);
      bitmap.replace(extent.offset, extent.bytes, extent.bytes, add ? '#' : '.');
    }
  });
}

TEST_F(StorageTest, SegmentsAreReadBackUnderEachCodecAndShrinkOnlyIfTheyCan) {
  const std::vector<std::string> raws{"x", std::string(70000, 'a'), random.Bytes(70000)};
  for (const Codec codec : {Codec::kNone, Codec::kLz4, Codec::kZstd}) {
    const std::vector<Pointer> pointers = Write(raws, Copies::kOne, codec);
    for (size_t i = 0; i < raws.size(); ++i) EXPECT_EQ(reader.Read(pointers[i]), raws[i]);
    EXPECT_EQ(TotalBytes(pointers[1].primary) < 1000, codec != Codec::kNone);
    EXPECT_EQ(pointers[2].codec, Codec::kNone);
  }
}

TEST_F(StorageTest, NeighboursAreWrittenAndReadInOneRequest) {
  const std::vector<Pointer> pointers = Write(std::vector(20, random.Bytes(5000)));
  size_t delivered = 0;
  for (const auto& group : SegmentReader::GroupNeighbours(pointers)) {
    reader.ReadGroup(group, [&](const Pointer&, const std::string&) { ++delivered; });
  }
  const RamDevice::Traffic traffic = ram.TakeTraffic();
  EXPECT_EQ(delivered, 20);
  EXPECT_EQ(traffic.writes, 1);
  EXPECT_EQ(traffic.reads, 1);
  EXPECT_EQ(traffic.written_bytes, RoundUp(20 * 5000, kBlockBytes));
}

TEST_F(StorageTest, ASegmentNeedsNoContiguousSpace) {
  for (uint64_t at = geometry.segments_begin(); at < geometry.segments_end();
       at += 2 * kBlockBytes) {
    allocator.Claim({.offset = at, .bytes = 1});
  }
  const std::string raw = random.Bytes(100000);
  const Pointer pointer = Write({raw}, Copies::kTwo).front();
  EXPECT_EQ(pointer.primary.size(), DivideUp(raw.size(), kBlockBytes));
  EXPECT_EQ(reader.Inspect(pointer).fault, "");
  EXPECT_EQ(reader.Read(pointer), raw);
}

TEST_F(StorageTest, ASharedBlockIsReusedOnlyOnceAllItsSegmentsAreFree) {
  const uint64_t before = allocator.available_bytes();
  const std::vector<Pointer> pointers = Write({"first", "second"});
  allocator.Free(pointers[0].primary.front());
  EXPECT_EQ(allocator.available_bytes(), before - kBlockBytes);
  allocator.Free(pointers[1].primary.front());
  EXPECT_EQ(allocator.available_bytes(), before);
}

TEST_F(StorageTest, ReservedSpaceIsPromisedToNobodyElse) {
  const uint64_t all = allocator.available_bytes();
  {
    Reservation first(allocator);
    ASSERT_TRUE(first.TryGrow(all - kMiB, kMiB));
    EXPECT_FALSE(reservation.TryGrow(1, kMiB));
    allocator.Allocate(kMiB, Placement::kPrimary, first);
    EXPECT_EQ(allocator.available_bytes(), kMiB);
  }
  EXPECT_EQ(allocator.available_bytes(), all - kMiB);
  EXPECT_EQ(CodeOf([&] { allocator.Allocate(all, Placement::kPrimary, reservation); }), ENOSPC);
}

TEST_F(StorageTest, DamageToTheOnlyCopyIsAnError) {
  const Pointer pointer = Write({random.Bytes(9000)}).front();
  Flip(pointer.address() + 8999);
  EXPECT_EQ(CodeOf([&] { reader.Read(pointer); }), EIO);
}

TEST_F(StorageTest, ABadPrimaryIsHealedFromItsDistantMirror) {
  const std::vector<std::string> raws{random.Bytes(100), random.Bytes(9000), random.Bytes(100)};
  const std::vector<Pointer> pointers = Write(raws, Copies::kTwo);
  EXPECT_GT(pointers[1].mirror.front().offset - pointers[1].address(), kMinVolumeBytes / 2);
  Flip(pointers[1].address());
  EXPECT_NE(reader.Inspect(pointers[1]).fault, "");
  EXPECT_EQ(reader.Read(pointers[1]), raws[1]);
  for (const Pointer& pointer : pointers) EXPECT_EQ(reader.Inspect(pointer).fault, "");
}

TEST_F(StorageTest, TheSpaceMapRewritesOnlyThePagesThatChanged) {
  SpaceMap map(geometry);
  const Pointer low{.primary = {{.offset = 6 * kMiB, .bytes = 100}}};
  const Pointer across{.primary = {{.offset = (16 * kMiB) - 5, .bytes = 10}}};
  SegmentWriter writer(MediumWith(Codec::kLz4), reservation);
  std::string directory;
  const auto save = [&] {
    directory.clear();
    Encoder out(directory);
    return map.Save(writer, CheckpointNumber{1}, out).size();
  };
  map.Add(across);
  save();
  ASSERT_EQ(map.pages().size(), 2);
  map.Add(low);
  EXPECT_EQ(save(), 1);
  writer.Finish();

  Decoder in(directory, "the directory");
  EXPECT_EQ(ExtentsOf(SpaceMap(geometry, in, reader).used()),
            (std::vector{low.primary.front(), across.primary.front()}));
  EXPECT_EQ(CodeOf([&] { map.Add(low); }), EIO);
}

TEST_F(StorageTest, TheNewestIntactSuperblockCounts) {
  WriteCheckpoint(1);
  WriteCheckpoint(2);
  WriteCheckpoint(3);
  Flip(200);
  EXPECT_EQ(ReadSuperblock(ram).checkpoint, CheckpointNumber{3});
  Flip(geometry.segments_end() + 200);
  EXPECT_EQ(ReadSuperblock(ram).checkpoint, CheckpointNumber{2});
  EXPECT_EQ(ReadSuperblock(ram).label, "label");
}

TEST_F(StorageTest, ANewerFormatIsRefusedByNumber) {
  WriteCheckpoint(1);
  Forge(33, 1);
  EXPECT_NE(MessageOf([&] { ReadSuperblock(ram); }).find("needs feature 8"), std::string::npos);
  Forge(16, 2);
  EXPECT_NE(MessageOf([&] { ReadSuperblock(ram); }).find("format version 2"), std::string::npos);
}

TEST_F(StorageTest, AnUnknownCompatibleFeatureIsKept) {
  WriteCheckpoint(1);
  Forge(24, 4);
  EXPECT_EQ(ReadSuperblock(ram).compatible_features, 4);
}

TEST_F(StorageTest, NothingIsWrittenAfterAFailedWrite) {
  const IoBuffer block(kBlockBytes);
  EXPECT_EQ(CodeOf([&] { device.Write(kMinVolumeBytes, block.span()); }), EIO);
  EXPECT_EQ(CodeOf([&] { device.Write(0, block.span()); }), EIO);
  EXPECT_NE(MessageOf([&] { device.Flush(); }).find("past the end"), std::string::npos);
  const RamDevice::Traffic traffic = ram.TakeTraffic();
  EXPECT_EQ(traffic.writes + traffic.flushes, 0);
}

}  // namespace
}  // namespace epsfs
