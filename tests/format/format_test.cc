// What was written in format 1 stays readable, and what a later program writes is used or refused
// as docs/format.md says.
#include <gtest/gtest.h>

#include "base/manual_executor.h"
#include "journal/checkpoint/catalog.h"
#include "journal/checkpoint/losses.h"
#include "storage/checksum.h"
#include "storage/superblock.h"
#include "tests/format/fixtures.h"
#include "tests/support/errors.h"
#include "tests/support/problems.h"

namespace epsfs {
namespace {

using std::string_view_literals::operator""sv;

class Format : public testing::Test {
 protected:
  static std::string FilesIn(const std::string& listing) {
    return listing.substr(listing.find("\n/ ") + 1);
  }

  Volume Open(bool read_only) {
    return {*device,
            executor.environment(),
            {.cache_bytes = 8 * kMiB, .read_only = read_only, .atime = AtimePolicy::kNever}};
  }

  static std::string ProblemsOf(Volume& volume) {
    Problems problems;
    volume.integrity().Check(problems);
    return problems.text();
  }

  void ExpectParts(std::initializer_list<const char*> wanted) const {
    const std::set<std::string> used = PartsUsedBy(*device);
    for (const char* part : wanted) EXPECT_TRUE(used.contains(part)) << part;
  }

  // First as it is, and then after a mount that has changed it.
  void ExpectVolume(const std::string& listing) {
    {
      Volume volume = Open(true);
      EXPECT_EQ(ListVolume(volume), listing);
      EXPECT_EQ(ProblemsOf(volume), "");
    }
    {
      Volume volume = Open(false);
      EXPECT_EQ(volume.stats().recovered_orphans, 1);
      volume.Close();
    }
    Volume volume = Open(true);
    EXPECT_EQ(ListFiles(volume), FilesIn(listing));
    EXPECT_EQ(ProblemsOf(volume), "");
  }

  void ExpectFilesOf(const std::string& snapshot, bool read_only = true) {
    Volume volume = Open(read_only);
    EXPECT_EQ(ListFiles(volume), LoadFixture(snapshot + ".txt"));
    EXPECT_EQ(ListFiles(*volume.snapshots().Open(snapshot)), LoadFixture(snapshot + ".txt"));
    EXPECT_EQ(ProblemsOf(volume), "");
    volume.Close();
  }

  void MakeEmpty() {
    device = std::make_unique<RamDevice>(kFixtureBytes);
    Volume::Format(*device, executor.environment(), {.store = {.uuid = {9}}});
  }
  void Receive(std::string_view stream) {
    VolumeSnapshots::Receive(*device, executor.environment(), SourceOfBytes(stream));
  }

  // Sets a byte in every superblock, as a later program might.
  void SetSuperblockByte(size_t offset, char value) {
    const IoBuffer block(kBlockBytes);
    for (const uint64_t slot :
         {uint64_t{0}, 512 * kKiB, kFixtureBytes - kMiB, kFixtureBytes - (512 * kKiB)}) {
      device->Read(slot, block.span());
      block.data()[offset] = value;
      const uint64_t checksum = Checksum(block.view().substr(16));
      std::memcpy(block.data() + 8, &checksum, sizeof checksum);
      device->Write(slot, block.span());
    }
    device->TakeTraffic();
  }

  // monday.stream with a byte of its start set, `frame` in front of the others, and new checksums.
  static std::string LaterStream(size_t offset, char value, std::string_view frame = "") {
    const std::string original = LoadFixture("monday.stream");
    Decoder in(original, "stream");
    std::string stream;
    uint64_t chain = 0;
    const auto append = [&](std::string_view bytes) {
      stream += bytes;
      Encoder(stream).Fixed(chain = Checksum(bytes, chain));
    };
    std::string start(in.Raw(36));
    start[offset] = value;
    append(start);
    if (!frame.empty()) append(frame);
    for (in.Raw(8); !in.done(); in.Raw(8)) append(in.Raw(9 + Decoder(in).Fixed<uint32_t>()));
    return stream;
  }

  ManualExecutor executor;
  std::unique_ptr<RamDevice> device;
};

TEST_F(Format, ACleanVolumeAndItsSnapshotsReadAsListed) {
  device = LoadImage("clean.img.zst");
  ExpectParts({"clean",
               "snapshot",
               "space map of several pages",
               "no codec",
               "LZ4",
               "zstd",
               "mirror",
               "Bloom filter",
               "buffer of several runs",
               "rangecast in interior",
               "patch in interior",
               "delete in interior",
               "insert in interior",
               "insert in leaf",
               "sparse insert in leaf",
               "census key",
               "settings key",
               "home key",
               "orphan key",
               "backlink key",
               "hole key",
               "reserved key",
               "xattr key",
               "entry key",
               "block key"});
  ExpectVolume(LoadFixture("clean.txt"));
  const Volume volume = Open(true);
  for (const std::string name : {"monday", "tuesday"}) {
    EXPECT_EQ(ListFiles(*volume.snapshots().Open(name)), LoadFixture(name + ".txt"));
  }
}

TEST_F(Format, AVolumeWithAPagedSpaceMapReadsAsListed) {
  device = LoadImage(kPagedReplica);
  ExpectParts({"space map of several pages", "paged directory", "several directory pages"});
  for (const bool read_only : {true, false, true}) ExpectFilesOf("tuesday", read_only);
}

TEST_F(Format, AVolumeGetsAPagedSpaceMapOnlyFromAnUpgrade) {
  device = LoadImage("replay.img.zst");
  ExpectVolume(LoadFixture("replay.txt"));
  EXPECT_TRUE(ReadSuperblock(*device).features.List().empty());
  EXPECT_FALSE(PartsUsedBy(*device).contains("paged directory"));
  Open(false).store().maintenance().Upgrade();
  ExpectParts({"paged directory"});
  Volume volume = Open(true);
  EXPECT_EQ(ListFiles(volume), FilesIn(LoadFixture("replay.txt")));
  EXPECT_EQ(ProblemsOf(volume), "");
}

TEST_F(Format, ALogIsReplayedAsListed) {
  device = LoadImage("replay.img.zst");
  ExpectParts({"frame that wraps", "compressed frame", "insert in log", "delete in log",
               "patch in log", "rangecast in data log", "move in data log", "move in metadata log",
               "binding in data log"});
  ExpectVolume(LoadFixture("replay.txt"));
}

TEST_F(Format, StreamsAreReceivedAsListed) {
  MakeEmpty();
  Receive(LoadFixture("monday.stream"));
  ExpectFilesOf("monday");
  Receive(LoadFixture("tuesday.stream"));
  ExpectFilesOf("tuesday");
}

TEST_F(Format, AReceiveThatWasCutShortIsTakenBack) {
  device = LoadImage("receiving.img.zst");
  ExpectParts({"restore point"});
  ExpectFilesOf("monday");
  ExpectFilesOf("monday", /*read_only=*/false);
  Receive(LoadFixture("tuesday.stream"));
  ExpectFilesOf("tuesday");
}

// Only a crowded or a damaged volume has these, and no fixture.
TEST_F(Format, ScatteredSegmentsAndLossesKeepTheirBytes) {
  Decoder scattered(
      "\1\x80\1\7"
      "12345678"
      "\2\x80\x20\5\x80\x60\6"
      "\1\x80\x80\1\x0b"sv,
      "pointer");
  const Pointer pointer = Pointer::Decode(scattered);
  EXPECT_TRUE(scattered.done());
  EXPECT_EQ(pointer.primary, (Extents{{4096, 5}, {12288, 6}}));
  EXPECT_EQ(pointer.mirror, (Extents{{16384, 11}}));

  Decoder doubts(
      "\1"
      "\1\0\1a\1\1z\0"
      "\0\1\1\0\1k\0\1m\1\xff"sv,
      "losses");
  const Losses losses = Losses::Decode(doubts);
  EXPECT_TRUE(doubts.done() && losses.history_cut());
  EXPECT_TRUE(losses.Includes(Index::kMetadata, "ab") && losses.Includes(Index::kData, "l"));
  EXPECT_FALSE(losses.Includes(Index::kMetadata, "az") || losses.Includes(Index::kData, "ab"));

  const Catalog catalog = Catalog::Decode(
      "\3\0\1\x80\x20"
      "12345678"sv);
  EXPECT_EQ(catalog.last_id, 3);
  EXPECT_TRUE(catalog.IsLost(pointer));
}

TEST_F(Format, ACompatibleFeatureSurvivesAWriter) {
  device = LoadImage("replay.img.zst");
  SetSuperblockByte(25, 2);
  ExpectVolume(LoadFixture("replay.txt"));
  EXPECT_EQ(ReadSuperblock(*device).features.compatible, 1U << 9U);
}

TEST_F(Format, AReadOnlyFeatureAllowsReadingAndNothingElse) {
  device = LoadImage("replay.img.zst");
  SetSuperblockByte(20, 8);
  Volume volume = Open(true);
  EXPECT_EQ(ListVolume(volume), LoadFixture("replay.txt"));
  EXPECT_EQ(CodeOf([&] { ProblemsOf(volume); }), ENOTSUP);
  EXPECT_NE(MessageOf([&] { Open(false); }).find("read-only feature 3"), std::string::npos);
  Problems problems;
  EXPECT_EQ(CodeOf([&] { volume.integrity().Scrub(problems); }), ENOTSUP);
  EXPECT_EQ(CodeOf([&] { VolumeIntegrity::Repair(*device, executor.environment(), {}, problems); }),
            EROFS);
  EXPECT_EQ(CodeOf([&] { Receive(LoadFixture("monday.stream")); }), EROFS);
  EXPECT_EQ(device->TakeTraffic().writes, 0);
}

TEST_F(Format, AnIncompatibleFeatureOrVersionIsRefusedByNumber) {
  device = LoadImage("replay.img.zst");
  SetSuperblockByte(39, 0x40);
  EXPECT_NE(MessageOf([&] { Open(true); }).find("needs feature 62"), std::string::npos);
  Problems problems;
  EXPECT_EQ(CodeOf([&] { VolumeIntegrity::Repair(*device, executor.environment(), {}, problems); }),
            ENOTSUP);
  SetSuperblockByte(16, 2);
  EXPECT_NE(MessageOf([&] { Open(true); }).find("format version 2"), std::string::npos);
  EXPECT_EQ(device->TakeTraffic().writes, 0);
}

TEST_F(Format, ALaterStreamIsRefusedByNumberUnlessItsAdditionsAreOptional) {
  MakeEmpty();
  EXPECT_NE(MessageOf([&] { Receive(LaterStream(16, 2)); }).find("has version 2"),
            std::string::npos);
  EXPECT_NE(MessageOf([&] { Receive(LaterStream(29, 4)); }).find("needs feature 10"),
            std::string::npos);
  EXPECT_EQ(CodeOf([&] { Receive(LoadFixture("monday.stream").replace(29, 1, "\4")); }), EBADMSG);
  Receive(LaterStream(20, 1, "\2\0\0\0\x09\0\0\0\x85hi"sv));
  ExpectFilesOf("monday");
}

TEST_F(Format, ZstdMeansExactlyOneFrame) {
  const std::string raw(1000, 'x');
  std::string frame;
  ASSERT_TRUE(Compress(Codec::kZstd, raw, frame));
  const std::string skippable("\x50\x2a\x4d\x18\0\0\0\0"sv);
  std::string out(raw.size(), '\0');
  EXPECT_EQ(CodeOf([&] { Decompress(Codec::kZstd, skippable + frame, out); }), EIO);
  EXPECT_EQ(CodeOf([&] { Decompress(Codec::kZstd, frame + skippable, out); }), EIO);
  Decompress(Codec::kZstd, frame, out);
  EXPECT_EQ(out, raw);

  MakeEmpty();
  EXPECT_EQ(CodeOf([&] { Receive(LaterStream(20, 0, "\2\0\0\0\x09\0\0\0\2hi"sv)); }), EBADMSG);
}

}  // namespace
}  // namespace epsfs
