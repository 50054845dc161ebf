// Stores whose space map is paged: a very large one, and small ones that have lost a page.
#include <unordered_map>

#include "tests/journal/store_fixture.h"
#include "tests/support/crowded_volume.h"

namespace epsfs {
namespace {

// Keeps one copy of a block that is written at the same place in GiB after GiB. Not thread-safe.
class RepetitiveDevice final : public Device {
 public:
  explicit RepetitiveDevice(uint64_t size_bytes) : size_bytes_(size_bytes) {}

  std::string name() const override { return "repetitive device"; }
  uint64_t size_bytes() const override { return size_bytes_; }
  void Read(uint64_t offset, std::span<char> out) override {
    ++reads;
    std::ranges::fill(out, '\0');
    for (size_t at = 0; at < out.size(); at += kBlockBytes) {
      const auto block = blocks_.find(offset + at);
      if (block != blocks_.end()) block->second->copy(&out[at], kBlockBytes);
    }
  }
  void Write(uint64_t offset, std::span<const char> bytes) override {
    for (size_t at = 0; at < bytes.size(); at += kBlockBytes) {
      const std::string_view block(&bytes[at], kBlockBytes);
      if (block == zeros_) {
        blocks_.erase(offset + at);
        continue;
      }
      std::shared_ptr<const std::string>& last = last_[(offset + at) % kGiB];
      if (!last || *last != block) last = std::make_shared<std::string>(block);
      blocks_[offset + at] = last;
    }
  }
  void Flush() override {}
  void Discard(uint64_t /*offset*/, uint64_t /*bytes*/) override {}

  uint64_t reads = 0;

 private:
  using Blocks = std::unordered_map<uint64_t, std::shared_ptr<const std::string>>;

  const uint64_t size_bytes_;
  const std::string zeros_ = std::string(kBlockBytes, '\0');
  Blocks blocks_;
  Blocks last_;  // By the offset within a GiB.
};

TEST(PagedMap, AFullVolumeOf100TiBOpensAndWritesWithFewReadsAndLittleMemory) {
  ManualExecutor executor;
  RepetitiveDevice device(100 * kKiB * kGiB);
  Store::Format(device, executor.environment(), {.uuid = {1}});
  EXPECT_GT(CrowdVolume(device, executor.environment()), 200'000'000);

  device.reads = 0;
  Store store(device, executor.environment(), {.memory_bytes = 64 * kMiB});
  EXPECT_LT(device.reads, 256);
  EXPECT_LT(store.stats().device_read_bytes, 6 * kMiB);
  EXPECT_LE(store.stats().region_loads, 1);
  const SpaceReport space = store.space();
  EXPECT_LT(space.available_bytes, space.total_bytes / 40);
  EXPECT_GT(space.available_bytes, space.total_bytes / 60);

  // 64 MiB is more than the ends have left, so the rest goes into small holes.
  Random random(1);
  const std::string value = random.Bytes(64 * kKiB);
  for (uint64_t i = 0; i < 1024; ++i) {
    Batch batch;
    batch.Insert(Index::kData, Key(i), value);
    store.Apply(batch, Urgency::kGrow);
  }
  store.maintenance().Checkpoint();
  EXPECT_LT(store.stats().region_loads, 50);
  Batch small;
  small.Insert(Index::kMetadata, "key", "value");
  store.Apply(small, Urgency::kGrow);
  const uint64_t written_bytes = store.stats().device_written_bytes;
  store.maintenance().Checkpoint();
  EXPECT_LT(store.stats().device_written_bytes - written_bytes, 512 * kKiB);

  // A trim goes through every hole of these regions.
  Problems progress;
  const uint64_t loads = store.stats().region_loads;
  store.maintenance().Trim(progress, 1000 * kGiB, 1100 * kGiB);
  EXPECT_GT(store.stats().region_loads - loads, 90);
  EXPECT_LT(store.stats().holes_in_memory, 20 * kCrowdedExtentsPerRegion);
  EXPECT_EQ(DumpStore(store)[Index::kData].at(Key(1023)), value);
}

class PagedVolume : public StoreTest {
 protected:
  // Writes 20 MiB of keys, and closes the store.
  explicit PagedVolume(uint64_t region_bytes) {
    store.reset();
    Store::Format(
        device, executor.environment(),
        {.uuid = {1},
         .space_layout = {{.region_bytes = region_bytes, .regions_per_directory_page = 4}}});
    Reopen();
    for (uint64_t run = 0; run < 20; ++run) PutRun(run);
    store->Close();
    store.reset();
  }

  void Open() { store.emplace(device, environment, StoreOptions{.memory_bytes = 32 * kMiB}); }
  Manifest ReadManifest() {
    return Manifest::Read(ReadSuperblock(device).manifest, geometry, reader);
  }
  std::vector<Pointer> Pages() { return ReadManifest().space_map.directory().pages(); }

  // Damages both copies of the page. A second call undoes that.
  void Flip(const Pointer& page) {
    page.ForEachExtent([&](Extent extent) { Flip(extent.offset); });
  }

  void Flip(uint64_t offset) {
    const IoBuffer block(kBlockBytes);
    device.Read(RoundDown(offset, kBlockBytes), block.span());
    char& byte = block.data()[offset % kBlockBytes];
    byte = static_cast<char>(~byte);
    device.Write(RoundDown(offset, kBlockBytes), block.span());
  }

  std::string Faults() const {
    Problems problems;
    store->integrity().Check(problems);
    return problems.text();
  }

  void ExpectRepairToLoseNothing() {
    const auto contents = DumpStore(*store);
    EXPECT_NE(Faults().find("the space map is lost"), std::string::npos);
    store.reset();
    Problems problems;
    EXPECT_TRUE(StoreIntegrity::Repair(device, environment, RepairScope::kLossless, problems));
    Reopen();
    EXPECT_TRUE(DumpStore(*store) == contents);
    EXPECT_EQ(Faults(), "");
  }

  std::string log;
  const Environment environment{executor, executor,
                                [this](std::string_view line) { (log += line) += '\n'; }};
  const Geometry geometry = ReadSuperblock(device).geometry;
  SegmentReader reader{device, environment, geometry};
};

// An open store of many regions, which has lost the first region's page.
class LostPage : public PagedVolume {
 protected:
  LostPage() : PagedVolume(4 * kMiB) {
    Open();
    Flip(Pages().front());
  }
};

class OneRegion : public PagedVolume {
 protected:
  OneRegion() : PagedVolume(kGiB) {}
};

class TwoRegions : public PagedVolume {
 protected:
  TwoRegions() : PagedVolume(128 * kMiB) {}

  // Writes the map anew in the first space that the trees leave free, and the manifest far away.
  void MovePagesToWhereARepairWouldWrite() {
    Superblock superblock = ReadSuperblock(device);
    superblock.checkpoint = Next(superblock.checkpoint);
    Manifest manifest = ReadManifest();
    Allocator allocator(geometry);
    manifest.space_map.ReadAll().ForEachIn(
        kEverywhere, [&](Extent extent) { allocator.ClaimWhatIsFree(extent); });
    Reservation reservation(allocator);
    SegmentWriter writer({device, allocator, executor, superblock.codec}, reservation);
    manifest.space_map.Rewrite(manifest.space_map.layout());
    manifest.Write(writer, superblock);
    for (const Placement placement : {Placement::kPrimary, Placement::kMirror}) {
      allocator.Allocate(64 * kMiB, placement, reservation);
    }
    manifest.Write(writer, superblock);
    writer.Finish();
    CommitSuperblock(device, superblock);
  }
};

TEST_F(LostPage, ThatATrimNeedsIsReportedAndItsRegionLeftAlone) {
  Problems progress;
  EXPECT_GT(store->maintenance().Trim(progress), 200 * kMiB);
  EXPECT_NE(log.find("a page of the space map is lost"), std::string::npos) << log;
  EXPECT_FALSE(store->read_only());
  EXPECT_EQ(Keys(), 20 * 256);
  ExpectRepairToLoseNothing();
}

TEST_F(LostPage, ThatACheckpointNeedsStopsTheStoreAndLosesNothing) {
  DeleteAll();
  PutRun(30);
  EXPECT_EQ(CodeOf([&] { store->Close(); }), EIO);
  EXPECT_NE(log.find("fsck.epsfs -pf makes a new map"), std::string::npos) << log;
  EXPECT_EQ(Keys(), 256);
  ExpectRepairToLoseNothing();
}

TEST_F(LostPage, DoesNotKeepAScrubFromHealingTheOtherPages) {
  const Pointer other = Pages()[1];
  Flip(other.mirror.front().offset);
  Problems problems;
  store->integrity().Scrub(problems, [](const auto&, const auto&) {});
  EXPECT_NE(problems.text().find("the space map is lost"), std::string::npos);
  EXPECT_EQ(reader.Inspect(other).fault, "");
}

TEST_F(OneRegion, WhosePageIsLostRefusesBatchesAndSaysWhy) {
  Flip(Pages().front());
  Open();
  EXPECT_NE(log.find("a page of the space map is lost"), std::string::npos) << log;
  EXPECT_EQ(store->space().available_bytes, 0);
  EXPECT_EQ(CodeOf([&] { PutRun(20); }), ENOSPC);
  EXPECT_NE(MessageOf([&] { Put(1); }).find("fsck.epsfs -pf"), std::string::npos);
  EXPECT_EQ(CodeOf([&] { store->Sync(); }), 0);
  EXPECT_EQ(Keys(), 20 * 256);
  ExpectRepairToLoseNothing();
}

TEST_F(OneRegion, WhosePageCanBeReadAgainTakesBatchesAgain) {
  const Pointer page = Pages().front();
  Flip(page);
  Open();
  EXPECT_EQ(CodeOf([&] { PutRun(20); }), ENOSPC);
  Flip(page);
  PutRun(20);
  store->Close();
  Reopen();
  EXPECT_EQ(Keys(), 21 * 256);
  EXPECT_EQ(Faults(), "");
}

TEST_F(TwoRegions, ARepairOfOneLostPageOverwritesNoOtherPage) {
  MovePagesToWhereARepairWouldWrite();
  const std::vector<Pointer> pages = Pages();
  ASSERT_EQ(pages.size(), 3);
  Flip(pages.front());
  Problems problems;
  EXPECT_TRUE(StoreIntegrity::Repair(device, environment, RepairScope::kLossless, problems));
  // A power cut just before the superblock would leave a volume that needs these.
  for (const Pointer& page : std::span(pages).subspan(1)) EXPECT_EQ(reader.Inspect(page).fault, "");
}

TEST_F(TwoRegions, OtherWritesLeaveTheLogItsSpaceWhenAPageIsLost) {
  const Pointer page = Pages()[1];
  Flip(page);
  Allocator allocator(geometry);
  ReadManifest().space_map.StartAllocator(allocator);
  EXPECT_FALSE(allocator.KeepForLog(8 * kMiB));
  allocator.LoadForLog();
  Reservation reservation(allocator);
  const auto allocate = [&] { allocator.Allocate(kMiB, Placement::kPrimary, reservation); };
  int allocations = 0;
  while (CodeOf(allocate) == 0) ++allocations;
  EXPECT_GT(allocations, 50);
  EXPECT_NE(MessageOf(allocate).find("fsck.epsfs -pf"), std::string::npos);
  EXPECT_EQ(
      TotalBytes(allocator.Allocate(8 * kMiB, Placement::kPrimary, reservation, Purpose::kLog)),
      8 * kMiB);
  Flip(page);
  EXPECT_EQ(CodeOf(allocate), 0);
}

TEST_F(StoreTest, RegionsWithTheSpaceThatIsKeptForTheLogStayLoaded) {
  FreeSpace space(ReadSuperblock(device).geometry);
  space.StartPaging({.region_bytes = 4 * kMiB, .regions_per_directory_page = 4});
  for (uint64_t region = 0; region < 64; ++region) space.AddUnloaded(region, {});
  space.KeepProven(18 * kMiB);
  for (uint64_t region = 40; region < 50; ++region) space.Load(region, {});
  space.UnloadDownTo(0);
  EXPECT_EQ(space.proven_bytes(), 20 * kMiB);
}

}  // namespace
}  // namespace epsfs
