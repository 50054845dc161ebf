// One kind of damage at a time, aimed by searching the disk for bytes that are stored as they are.
#include <gtest/gtest.h>

#include "journal/checkpoint/manifest.h"
#include "storage/superblock.h"
#include "tests/fs/action.h"
#include "tests/fs/fixture.h"
#include "tests/repair/failing_disk.h"
#include "tests/support/problems.h"

namespace epsfs {
namespace {

using Paths = std::set<std::string>;

bool Says(const std::string& text, std::string_view words) {
  return text.find(words) != std::string::npos;
}

class DamagedDisk : public testing::Test {
 protected:
  DamagedDisk() {
    Volume::Format(disk, environment, {.store = {.uuid = {1}, .codec = Codec::kNone}});
    Open();
  }

  void Open(bool read_only = false) {
    volume.reset();
    volume.emplace(disk, environment,
                   VolumeOptions{.read_only = read_only, .atime = AtimePolicy::kNever});
  }
  void Reopen() {
    volume->Close();
    Open();
  }
  // A later group vouches for all that is in the log.
  void Crash() {
    volume->Sync();
    volume->SetAttributes({}, kRootInode, {.mode = 0755});
    volume->Sync();
    volume.reset();
  }

  InodeNumber Make(std::string_view name, std::string_view bytes, InodeNumber in = kRootInode) {
    const InodeNumber file = volume->Create({}, in, name, 0644).number;
    volume->Forget(file);
    volume->Write({}, file, 0, bytes);
    return file;
  }
  std::string Read(InodeNumber file) {
    std::string bytes(volume->GetAttributes(file).size_bytes, '?');
    volume->Read(file, 0, bytes);
    return bytes;
  }

  // Where the start of these bytes is stored, outside the log.
  std::vector<uint64_t> Copies(std::string_view bytes) {
    std::vector<uint64_t> found = disk.Find(bytes.substr(0, 12));
    std::erase_if(found, [&](uint64_t at) { return at < geometry.segments_begin(); });
    EXPECT_FALSE(found.empty());
    return found;
  }
  void Destroy(std::string_view bytes) {
    for (const uint64_t offset : Copies(bytes)) disk.Zero({offset, kBlockBytes});
  }

  std::string Check() {
    Problems problems;
    volume->integrity().Check(problems);
    return problems.text();
  }
  Problems Scrub() {
    Problems problems;
    volume->integrity().Scrub(problems);
    return problems;
  }
  Problems Repair(RepairScope scope = RepairScope::kEverything) {
    volume.reset();
    Problems problems;
    EXPECT_TRUE(VolumeIntegrity::Repair(disk, environment, {.scope = scope}, problems))
        << problems.text();
    Open();
    EXPECT_EQ(Check(), "");
    return problems;
  }

  FailingDisk disk{64 * kMiB};
  const Geometry geometry = Geometry::For(disk.size_bytes());
  ManualExecutor executor;
  std::string log;
  const Environment environment{executor, executor, [this](auto line) { log += line; }};
  std::optional<Volume> volume;
  Random random{1};
};

TEST_F(DamagedDisk, AFailedWriteOrFlushTurnsTheVolumeReadOnlyAndLogsWhy) {
  const InodeNumber kept = Make("kept", "synced");
  volume->Sync();
  for (const auto& [fault, cause] : {std::pair{&disk.fail_writes, "refuses a write"},
                                     std::pair{&disk.fail_flushes, "refuses a flush"}}) {
    Make(cause, "unsynced");
    *fault = true;
    EXPECT_ERRNO(EIO, volume->Sync());
    *fault = false;
    EXPECT_TRUE(Says(log, std::string("is now read-only: the disk ") + cause)) << log;
    const uint64_t writes = disk.writes;
    EXPECT_ERRNO(EROFS, Make("more", ""));
    EXPECT_ERRNO(EIO, volume->Sync());
    EXPECT_EQ(Read(kept), "synced");
    EXPECT_EQ(Scrub().text(), "");
    EXPECT_EQ(disk.writes, writes);
    Open();
    EXPECT_EQ(Check(), "");
  }
}

TEST_F(DamagedDisk, ZeroingEitherEndLosesNoFileEvenWithALogToReplay) {
  for (const uint64_t offset : {uint64_t{0}, geometry.segments_end()}) {
    Make(std::to_string(offset), random.Bytes(100'000));
    const std::string dump = Dump(*volume);
    volume->Sync();
    disk.Zero({offset, kMiB});
    Open(true);
    EXPECT_EQ(Dump(*volume), dump);
    EXPECT_TRUE(Says(Check(), "superblocks"));
    EXPECT_EQ(Repair(RepairScope::kLossless).damaged(), Paths());
    EXPECT_EQ(Dump(*volume), dump);
    EXPECT_TRUE(disk.Block(0).starts_with("epsfs"));
  }
}

TEST_F(DamagedDisk, ASmallerVolumeThatLosesItsStartIsNotTakenForTheOneBefore) {
  volume->Close();
  volume.reset();
  Volume::Format(disk, environment, {.store = {.geometry = Geometry::For(32 * kMiB)}});
  disk.Zero({0, kMiB});
  EXPECT_ERRNO(EMEDIUMTYPE, Open());
}

TEST_F(DamagedDisk, ABadSectorGivesEioWhateverTheDeviceCallsIt) {
  const std::string bytes = random.Bytes(5000);
  const InodeNumber file = Make("file", bytes);
  volume->Close();
  disk.MakeUnreadable(Copies(bytes).front());
  Open();
  EXPECT_ERRNO(EIO, Read(file));
}

TEST_F(DamagedDisk, LookingAtAManifestWhoseSpaceWasReusedOverwritesNothing) {
  volume->Close();
  const Superblock superblock = ReadSuperblock(disk);
  disk.Zero(superblock.manifest.primary.front().Outer());
  FailStopDevice device(disk, environment, /*read_only=*/false);
  SegmentReader reader(device, environment, geometry);
  EXPECT_TRUE(Manifest::ReadRoots(superblock, reader));
  EXPECT_EQ(device.written_bytes(), 0);
}

TEST_F(DamagedDisk, ANewestSuperblockThatOneEndLacksIsTakenFromTheOther) {
  for (const uint64_t end : {uint64_t{0}, geometry.segments_end()}) {
    const InodeNumber file = Make(std::to_string(end), "newest");
    volume->Close();
    const auto number = static_cast<uint64_t>(ReadSuperblock(disk).checkpoint);
    disk.LoseWrite(end + ((number + 1) % 2 * kMarginBytes / 2));
    Open();
    EXPECT_EQ(Read(file), "newest");
  }
}

TEST_F(DamagedDisk, AScrubHealsEitherCopyOfTheMetadata) {
  volume->SetXattr({}, Make("file", ""), "user.name", "a value to look for");
  Reopen();
  const std::vector<uint64_t> copies = Copies("a value to look for");
  ASSERT_EQ(copies.size(), 2);
  for (const uint64_t copy : copies) {
    disk.MakeUnreadable(copy);
    const Problems problems = Scrub();
    EXPECT_TRUE(Says(problems.text(), "healed")) << problems.text();
    EXPECT_EQ(problems.damaged(), Paths());
    EXPECT_EQ(Check(), "");
  }
}

TEST_F(DamagedDisk, ADamagedBlockFailsOnlyItsFilesAndTheyCanBeDeleted) {
  const std::string between = random.Bytes(200'000);
  const std::string bytes = random.Bytes(5000);
  const InodeNumber neighbour = Make("b", between);
  Reopen();
  const InodeNumber first = Make("a", bytes);  // One segment holds these two, with "b" between.
  Make("c", "short");
  Reopen();
  Destroy(bytes);
  EXPECT_ERRNO(EIO, Read(first));
  EXPECT_EQ(Read(neighbour), between);
  EXPECT_EQ(Scrub().damaged(), Paths({"/a", "/c"}));

  volume->Unlink(kRootInode, "a");
  EXPECT_EQ(Scrub().damaged(), Paths({"/c"}));
  EXPECT_EQ(Repair().damaged(), Paths({"/c"}));
  EXPECT_EQ(Read(neighbour), between);
}

TEST_F(DamagedDisk, AFileWhoseOlderBytesComeBackIsNamed) {
  const InodeNumber file = Make("file", random.Bytes(4096));
  Make("other", "whole");
  Reopen();
  const std::string newer = random.Bytes(4096);
  volume->Write({}, file, 0, newer);
  volume->Close();
  Destroy(newer);

  Problems problems;
  EXPECT_FALSE(
      VolumeIntegrity::Repair(disk, environment, {.scope = RepairScope::kLossless}, problems));
  Open();
  EXPECT_ERRNO(EIO, Read(file));
  EXPECT_EQ(Repair().damaged(), Paths({"/file"}));
  EXPECT_EQ(Repair().text(), "");
}

TEST_F(DamagedDisk, AStoreRepairThatNamedNothingKeepsTheVolumeClosed) {
  const std::string bytes = random.Bytes(4096);
  Make("file", bytes);
  volume->Close();
  Destroy(bytes);
  Problems problems;
  ASSERT_TRUE(StoreIntegrity::Repair(disk, environment, RepairScope::kEverything, problems));
  EXPECT_TRUE(Says(MessageOf([&] { Open(true); }), "cut short"));
  EXPECT_EQ(Repair().damaged(), Paths({"/file"}));
}

TEST_F(DamagedDisk, ALoggedMoveOfALostBlockIsRepairedAndNamedAtItsNewPlace) {
  const InodeNumber file = Make("old", random.Bytes(4096));
  Reopen();
  const std::string newer = random.Bytes(4096);
  volume->Write({}, file, 0, newer);
  Reopen();
  volume->Rename({}, kRootInode, "old", kRootInode, "new");
  const InodeNumber later = Make("later", "kept");
  Crash();
  Destroy(newer);
  EXPECT_ERRNO(EIO, Open());
  EXPECT_EQ(Repair().damaged(), Paths({"/new"}));
  EXPECT_EQ(Read(later), "kept");
}

TEST_F(DamagedDisk, ALostBoundSegmentCostsItsFileAndNotTheLogAfterIt) {
  const std::string bytes = random.Bytes(2 * kMiB);
  const InodeNumber large = Make("large", bytes);
  const InodeNumber later = Make("later", "kept");
  Crash();
  Destroy(bytes);
  Open(true);
  EXPECT_ERRNO(EIO, Read(large));
  EXPECT_EQ(Scrub().damaged(), Paths({"/large"}));
  EXPECT_EQ(Repair().damaged(), Paths({"/large"}));
  EXPECT_EQ(Read(later), "kept");
  EXPECT_TRUE(Read(large).substr(kMiB) == bytes.substr(kMiB));
}

TEST_F(DamagedDisk, ALostBoundSegmentOfTheLastCommitCostsOnlyItselfOnceThatIsMarked) {
  const std::string bytes = random.Bytes(2 * kMiB);
  const InodeNumber large = Make("large", bytes);
  const InodeNumber other = Make("other", "kept");
  volume->Sync();
  executor.Advance(std::chrono::seconds(1));
  disk.FlipBit(Copies(bytes).front(), 9000);
  Open();
  EXPECT_EQ(Read(other), "kept");
  std::string rest(2 * kMiB - geometry.segment_bytes - kFileBlockBytes, '?');
  volume->Read(large, bytes.size() - rest.size(), rest);
  EXPECT_TRUE(bytes.ends_with(rest));
  EXPECT_NE(Check(), "");
  EXPECT_EQ(Scrub().damaged(), Paths({"/large"}));
}

TEST_F(DamagedDisk, DamageToTheLastCommitIsRefusedAndARepairNamesWhatIsLost) {
  const InodeNumber changed = Make("changed", "old");
  Make("untouched", "kept");
  volume->Sync();
  const std::string dump = Dump(*volume);
  volume->Write({}, changed, 0, "a value to look for");
  Make("new", "", volume->MakeDirectory({}, kRootInode, "folder", 0755).number);
  volume->Sync();
  executor.Advance(std::chrono::seconds(1));
  disk.FlipBit(disk.Find("a value to look for").front(), 0);
  const std::string refusal = MessageOf([&] { Open(); });
  EXPECT_TRUE(Says(refusal, "4096 bytes of synced changes, up to 2023-11-14 22:13:20 UTC"))
      << refusal;
  Problems lossless;
  EXPECT_FALSE(
      VolumeIntegrity::Repair(disk, environment, {.scope = RepairScope::kLossless}, lossless));
  EXPECT_EQ(Repair().damaged(), Paths({"/", "/changed", "/folder", "/folder/new"}));
  EXPECT_EQ(Dump(*volume), dump);
}

TEST_F(DamagedDisk, LosingTheWholeLogAndOneMarkIsStillNoticed) {
  for (const Extent lost : {Extent::Between(0, geometry.segments_begin()),
                            Extent::Between(geometry.segments_end(), geometry.volume_bytes)}) {
    Make("file", "synced");
    volume->Sync();
    executor.Advance(std::chrono::seconds(1));
    disk.Zero({geometry.log_begin(), geometry.log_bytes});
    disk.Zero(lost);
    EXPECT_ERRNO(EIO, Open());
    EXPECT_TRUE(Says(Repair().text(), "newest changes are lost"));
  }
}

TEST_F(DamagedDisk, LosingTheNewestSuperblockAtBothEndsIsNoticed) {
  Reopen();
  Make("file", "synced");
  volume->Sync();
  executor.Advance(std::chrono::seconds(1));
  const auto number = static_cast<uint64_t>(ReadSuperblock(disk).checkpoint);
  for (const uint64_t end : {uint64_t{0}, geometry.segments_end()}) {
    disk.Zero({end + ((number + 1) % 2 * kMarginBytes / 2), kBlockBytes});
  }
  EXPECT_TRUE(Says(MessageOf([&] { Open(); }), "newest superblock"));
  EXPECT_TRUE(Says(Repair().text(), "newest changes are lost"));
  Open();
}

TEST_F(DamagedDisk, GrowingOverTheMarkOfALaterCopyOfTheVolumeIsNoDamage) {
  volume.reset();
  Volume::Format(disk, environment, {.store = {.uuid = {1}, .geometry = Geometry::For(32 * kMiB)}});
  for (int copy = 0; copy < 2; ++copy) {
    Open();
    volume->store().maintenance().Grow(disk.size_bytes());
    EXPECT_EQ(MessageOf([&] { Reopen(); }), "");
    Reopen();
    Make("file", "synced");
    volume->Sync();
    executor.Advance(std::chrono::seconds(1));
    volume.reset();
    // As if a small image were copied onto the device again, which leaves the far end as it is.
    FailingDisk image(32 * kMiB);
    Volume::Format(image, environment, {.store = {.uuid = {1}}});
    disk.Zero({0, image.size_bytes()});
    image.CopyTo(disk);
  }
}

TEST_F(DamagedDisk, AStreamOfSyncsWritesOnlyItsFramesAndIsMarkedWhenItEnds) {
  const uint64_t writes = disk.writes;
  for (int i = 0; i < 200; ++i) {
    volume->SetAttributes({}, kRootInode, {.mode = 0700U + (i % 2)});
    volume->Sync();
    executor.Advance(std::chrono::milliseconds(10));
  }
  EXPECT_EQ(disk.writes - writes, 200);
  executor.Advance(std::chrono::seconds(1));
  EXPECT_EQ(disk.writes - writes, 200 + 2);
  disk.Zero({geometry.log_begin(), geometry.log_bytes});
  EXPECT_ERRNO(EIO, Open());
}

TEST_F(DamagedDisk, ALostBoundSegmentInTheLastGroupIsTakenForATornWriteAndLogged) {
  Make("earlier", "kept");
  volume->Sync();
  const std::string dump = Dump(*volume);
  const std::string bytes = random.Bytes(kMiB);
  Make("large", bytes);
  volume->Sync();
  Destroy(bytes);
  Open();
  EXPECT_EQ(Dump(*volume), dump);
  EXPECT_TRUE(Says(log, "leaving out the last changes")) << log;
}

TEST_F(DamagedDisk, AnUnreadableLastGroupIsLeftOutAndLogged) {
  const std::string dump = Dump(*volume);
  Make("a name to look for", "");
  volume->Sync();
  for (const uint64_t offset : disk.Find("a name to look for")) disk.MakeUnreadable(offset);
  Open();
  EXPECT_EQ(Dump(*volume), dump);
  EXPECT_TRUE(Says(log, "cannot be read")) << log;
}

TEST_F(DamagedDisk, ALostManifestOrSpaceMapIsRebuiltWithoutLoss) {
  Make("file", random.Bytes(kMiB));
  volume->Close();
  const std::string dump = Dump(*volume);
  // Opening reads the manifest, and then the map's pages.
  disk.TakeBlocksRead();
  Open(true);
  const Superblock superblock = ReadSuperblock(disk);
  int rebuilt = 0;
  for (const uint64_t offset : disk.TakeBlocksRead()) {
    if (offset < geometry.segments_begin() || offset >= geometry.segments_end()) continue;
    FailingDisk copy(disk.size_bytes());
    disk.CopyTo(copy);
    for (const uint64_t twin : disk.Find(disk.Block(offset))) copy.MakeUnreadable(twin);
    Problems problems;
    const bool repaired =
        VolumeIntegrity::Repair(copy, environment, {.scope = RepairScope::kLossless}, problems);
    if (offset == superblock.manifest.address() || Says(problems.text(), "the space map is lost")) {
      ++rebuilt;
      EXPECT_TRUE(repaired) << problems.text();
      Volume mended(copy, environment, {.read_only = true});
      EXPECT_EQ(Dump(mended), dump);
    }
  }
  EXPECT_EQ(rebuilt, 2);
}

TEST_F(DamagedDisk, ASnapshotKeepsAllButItsLostBlocksThroughARepair) {
  const std::string bytes = random.Bytes(600 * kKiB);
  const InodeNumber whole = Make("whole", "old");
  volume->snapshots().Create("before");
  Make("file", bytes);
  volume->snapshots().Create("one");
  volume->snapshots().Create("two");
  volume->Unlink(kRootInode, "file");
  volume->Write({}, whole, 0, "new");
  Reopen();
  Destroy(bytes.substr(100 * kKiB));
  EXPECT_EQ(Scrub().damaged(), Paths({"/.snapshots/one/file", "/.snapshots/two/file"}));
  EXPECT_NE(Check(), "");
  volume.reset();
  Problems problems;
  EXPECT_FALSE(
      VolumeIntegrity::Repair(disk, environment, {.scope = RepairScope::kLossless}, problems));
  EXPECT_EQ(Repair().damaged(), Paths({"/.snapshots/one", "/.snapshots/two"}));
  EXPECT_EQ(Repair().damaged(), Paths());
  std::string old(3, '?');
  volume->snapshots().Open("two")->Read(whole, 0, old);
  EXPECT_EQ(old, "old");
  for (const char* name : {"two", "before", "one"}) volume->snapshots().Delete(name);
  EXPECT_EQ(Check(), "");
}

// Does something each time that it hears of progress.
class Meddler final : public Findings {
 public:
  explicit Meddler(std::function<void()> meddle) : meddle_(std::move(meddle)) {}

  void Problem(std::string_view description) override { ADD_FAILURE() << description; }
  void Progress(std::string_view /*phase*/, uint64_t /*done*/, uint64_t /*total*/) override {
    meddle_();
  }

 private:
  std::function<void()> meddle_;
};

TEST_F(DamagedDisk, AScrubReadsInLargeRequestsWhileWritesAndCheckpointsGoOn) {
  const InodeNumber file = Make("file", random.Bytes(24 * kMiB));
  Reopen();
  disk.reads = 0;
  EXPECT_EQ(Scrub().text(), "");
  EXPECT_LT(disk.reads, 24 * kMiB / geometry.segment_bytes);

  // This writes more than is free, so it fits only if the scrub lets go of old versions.
  uint64_t calls = 0;
  uint64_t written_bytes = 0;
  Meddler meddler([&] {
    if (++calls % 20 != 0) return;
    written_bytes += volume->Write({}, file, random.Below(23) * kMiB, random.Bytes(kMiB));
    volume->store().maintenance().Checkpoint();
  });
  const uint64_t free_bytes = volume->space().available_bytes;
  volume->integrity().Scrub(meddler);
  EXPECT_GT(written_bytes, free_bytes);
}

}  // namespace
}  // namespace epsfs
