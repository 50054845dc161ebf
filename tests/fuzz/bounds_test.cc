// Images that are hostile rather than damaged: every checksum is right.
#include <gtest/gtest.h>

#include "base/manual_executor.h"
#include "betree/node.h"
#include "fs/volume.h"
#include "journal/checkpoint/manifest.h"
#include "journal/log/log.h"
#include "journal/log/log_group.h"
#include "storage/checksum.h"
#include "tests/fuzz/sparse_image.h"
#include "tests/support/errors.h"
#include "zones/keys.h"
#include "zones/records.h"

namespace epsfs {
namespace {

using testing::IsSubstring;

// Ascending, as long as a key can be, and a few bytes each when coded against the one before.
std::string LongKey(size_t number) { return fmt::format("{:0{}}", number, kMaxKeyBytes); }

// The run takes 128 MiB once it is decoded.
void EncodeSwollenRun(Encoder& out) {
  constexpr size_t kKeys = 128 * kMiB / kMaxKeyBytes;
  out.Varint(kKeys / 2);
  EncodeKey(LongKey(0), "", out);
  for (size_t i = 1; i < kKeys; ++i) {
    out.Varint(kMaxKeyBytes - 5);
    out.String(fmt::format("{:05}", i));
  }
  out.Varint(0);
}

TEST(HostileBytes, ANodeCannotSwellThroughManyRuns) {
  std::string raw;
  Encoder out(raw);
  Node{.height = 1, .children = {{.pointer = {.primary = {{.bytes = 1}}, .raw_bytes = 1}}}}.Encode(
      raw);
  raw.back() = 5;  // The count of runs.
  for (int i = 0; i < 5; ++i) EncodeSwollenRun(out);
  EXPECT_PRED_FORMAT2(IsSubstring, "too much memory", MessageOf([&] { Node::Decode(raw); }));
}

TEST(HostileBytes, ASegmentCannotSwellThroughSharedPrefixes) {
  std::string raw;
  Encoder out(raw);
  out.Varint(1100);
  for (size_t i = 0; i < 1100; ++i) {
    EncodeMessage({.key = LongKey(i)}, i == 0 ? "" : LongKey(i - 1), out);
  }
  EXPECT_PRED_FORMAT2(IsSubstring, "too long", MessageOf([&] { Segment::Decode(raw); }));
}

TEST(HostileBytes, APointerCannotPromiseMoreThanItsCodecCanGive) {
  const std::string zeros(16 * kMiB, '\0');
  for (const Codec codec : {Codec::kNone, Codec::kLz4, Codec::kZstd}) {
    const auto decode = [&](uint64_t stored_bytes) {
      std::string raw;
      Encoder out(raw);
      Pointer{.primary = {{.bytes = stored_bytes}}, .raw_bytes = 16 * kMiB, .codec = codec}.Encode(
          out);
      Decoder in(raw, "a pointer");
      return CodeOf([&] { Pointer::Decode(in); });
    };
    std::string densest;
    EXPECT_EQ(decode(Compress(codec, zeros, densest) ? densest.size() : zeros.size()), 0);
    EXPECT_EQ(decode(100), EIO);
  }
}

TEST(HostileBytes, AnInodesUsageCanBeNegated) {
  EXPECT_EQ((Record{.subtree_bytes = INT64_MAX, .xattr_bytes = 1}.usage_bytes()), INT64_MAX);
}

class HostileImage : public testing::Test {
 protected:
  HostileImage() {
    const Geometry geometry{.volume_bytes = SparseImage::kBytes,
                            .log_bytes = 256 * kKiB,
                            .node_bytes = kKiB,
                            .segment_bytes = 256,
                            .fanout = 4};
    Volume::Format(image, environment, {.store = {.codec = Codec::kNone, .geometry = geometry}});
  }

  // Gives the data index that many keys, which start with "a".
  void Fill(int keys) {
    Store store(image, environment, {});
    Batch batch;
    for (int i = 0; i < keys; ++i) {
      batch.Insert(Index::kData, fmt::format("a{}", i), std::string(400, 'v'));
    }
    store.Apply(batch, Urgency::kGrow);
    store.Close();
  }

  // Leaves the volume with a log of this one group.
  void WriteLog(std::string_view group) {
    Superblock superblock = ReadSuperblock(image);
    superblock.clean = false;
    CommitSuperblock(image, superblock);
    Log(image, superblock).Write(superblock.log_start, 0, group);
  }

  std::string OpeningError() {
    return MessageOf([&] { const Store store(image, environment, {.read_only = true}); });
  }

  SparseImage image;
  ManualExecutor executor;
  Environment environment = executor.environment();
};

TEST_F(HostileImage, ACheckpointNumberThatWouldWrapIsRefused) {
  Superblock superblock = ReadSuperblock(image);
  superblock.checkpoint = CheckpointNumber{UINT64_MAX};
  CommitSuperblock(image, superblock);
  EXPECT_PRED_FORMAT2(IsSubstring, "wrap", OpeningError());
}

TEST_F(HostileImage, ALogCannotMoveTheSameKeysWithoutEnd) {
  Fill(100);
  for (const int round_trips : {2, 100}) {
    LogGroup group;
    for (int i = 0; i < round_trips; ++i) {
      group.Add(Index::kData, PrefixMove{.from = "a", .to = "b"});
      group.Add(Index::kData, PrefixMove{.from = "b", .to = "a"});
    }
    std::string raw;
    group.Encode(raw);
    WriteLog(raw);
    EXPECT_EQ(OpeningError().find("too large") != std::string::npos, round_trips == 100);
  }
}

TEST_F(HostileImage, ALogFrameCannotPromiseMoreThanItsCodecCanGive) {
  WriteLog("g");
  const Superblock superblock = ReadSuperblock(image);
  const uint64_t offset = superblock.geometry.log_begin() + superblock.log_start.offset;
  const IoBuffer frame(kBlockBytes);
  image.Read(offset, frame.span());
  frame.data()[46] = 1;  // 64 KiB more of raw size.
  frame.data()[48] = static_cast<char>(Codec::kLz4);
  const uint64_t checksum = Checksum(frame.view().substr(8, 42), Checksum(std::string(16, '\0')));
  std::memcpy(frame.data(), &checksum, sizeof checksum);
  image.Write(offset, frame.span());
  EXPECT_PRED_FORMAT2(IsSubstring, "too small", OpeningError());
}

TEST_F(HostileImage, ARootWithManyChildrenIsNotLoweredOnItsSummarysWord) {
  Fill(12);
  FailStopDevice device(image, environment, false);
  Superblock superblock = ReadSuperblock(image);
  SegmentReader reader(device, environment, superblock.geometry);
  // Changes a segment where it lies, and keeps its size.
  const auto overwrite = [&](Pointer& pointer, std::string_view raw) {
    ASSERT_EQ(raw.size(), pointer.raw_bytes);
    pointer.checksum = Checksum(raw);
    pointer.ForEachExtent([&](Extent extent) {
      const IoBuffer blocks(extent.Outer().bytes);
      image.Read(extent.Outer().offset, blocks.span());
      raw.copy(blocks.data() + (extent.offset % kBlockBytes), extent.bytes);
      image.Write(extent.Outer().offset, blocks.span());
    });
  };
  Pointer pointer =
      Manifest::Read(superblock.manifest, superblock.geometry, reader).crowns[Index::kData];
  std::string manifest = reader.Read(superblock.manifest);
  const size_t checksum_at = manifest.find(reinterpret_cast<char*>(&pointer.checksum), 0, 8);
  Node crown = *Node::Decode(reader.Read(pointer));
  ASSERT_GT(crown.height, 1);
  ASSERT_GT(std::exchange(crown.children.front().summary.items, 1), 1);
  std::string raw;
  crown.Encode(raw);
  overwrite(pointer, raw);
  std::memcpy(&manifest.at(checksum_at), &pointer.checksum, 8);
  overwrite(superblock.manifest, manifest);
  CommitSuperblock(image, superblock);

  Fill(1);
  EXPECT_EQ(OpeningError(), "");
}

TEST_F(HostileImage, AListOfAttributesHasABound) {
  Volume volume(image, environment, {});
  volume.SetXattr({}, kRootInode, "user.a", "");
  Batch batch;
  for (char last = 'a'; last <= 'u'; ++last) {
    batch.Insert(Index::kMetadata,
                 Prefix(ZoneRootedAt(kRootInode)).Xattr(std::string(4000, 'x') + last), "");
  }
  volume.store().Apply(batch, Urgency::kGrow);
  EXPECT_EQ(CodeOf([&] { volume.ListXattrs(kRootInode); }), EIO);
}

}  // namespace
}  // namespace epsfs
