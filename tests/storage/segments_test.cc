// Writing segments, reading them back and healing them.
#include "tests/storage/fixture.h"

namespace epsfs {
namespace {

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
  const Stretch stretch = std::move(reader.ReadGroups(SegmentReader::GroupNeighbours(pointers))[0]);
  for (const Pointer& pointer : pointers) EXPECT_TRUE(stretch.Find(pointer));
  const RamDevice::Traffic traffic = ram.TakeTraffic();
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

}  // namespace
}  // namespace epsfs
