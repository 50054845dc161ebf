// A volume that grows gets the log, the nodes and the limits of its new size.
#include <map>

#include "storage/superblock.h"
#include "tests/journal/store_fixture.h"
#include "tests/support/crash_device.h"

namespace epsfs {
namespace {

class GrowingStore : public testing::Test {
 protected:
  using Contents = std::map<std::string, std::string>;

  // Makes a volume in which two snapshots and the live trees share some data, and own the rest.
  void Make(const FormatOptions& format, uint64_t keys) {
    store.reset();
    device.emplace(format.geometry->volume_bytes);
    Store::Format(*device, executor.environment(), format);
    Reopen();
    for (const char* name : {"first", "second", ""}) {
      for (uint64_t i = 0; i < keys; ++i) Put(i);
      keys /= 3;
      if (*name != '\0') store->snapshots().Create(name);
      held[name] = ContentsOf(store->reader());
    }
    store->Sync();
  }
  void MakeUsual() { Make({.uuid = {1}, .geometry = Geometry::For(64 * kMiB)}, 6000); }

  void Reopen() {
    store.reset();
    store.emplace(*device, executor.environment(), StoreOptions{});
  }

  void Put(uint64_t number) {
    Batch batch;
    batch.Insert(number % 8 == 0 ? Index::kMetadata : Index::kData, Key(number),
                 random.Bytes(4000));
    store->Apply(batch, Urgency::kGrow);
  }

  static Contents ContentsOf(const StoreReader& reader) {
    Contents contents;
    for (const Index index : kIndexes) {
      for (Cursor cursor = reader.Scan(index, KeyRange::All()); cursor.Next();) {
        contents.emplace(cursor.key(), cursor.value());
      }
    }
    return contents;
  }

  void ExpectAllHeld() {
    for (const auto& [name, contents] : held) {
      EXPECT_TRUE(contents == (name.empty() ? ContentsOf(store->reader())
                                            : ContentsOf(*store->snapshots().Open(name))))
          << name;
    }
    Problems problems;
    store->integrity().Check(problems);
    EXPECT_EQ(problems.text(), "");
  }

  void ExpectNoSpaceLeakedInMemory() {
    store->Close();
    const uint64_t available_bytes = store->space().available_bytes;
    Reopen();
    EXPECT_EQ(store->space().available_bytes, available_bytes);
  }

  // The nodes grow all the same, and a later call makes up for the log.
  void ExpectLogToWaitFor(std::string_view obstacle, const std::function<void()>& remove) {
    const std::string told = store->maintenance().Grow(kGiB);
    EXPECT_NE(told.find(obstacle), std::string::npos) << told;
    EXPECT_EQ(geometry().log_bytes, 4 * kMiB);
    EXPECT_EQ(geometry().node_bytes, 2 * kMiB);
    remove();
    ExpectNoSpaceLeakedInMemory();
    EXPECT_EQ(store->maintenance().Grow(kGiB), "");
    EXPECT_EQ(geometry(), Geometry::For(kGiB));
    ExpectAllHeld();
  }

  Geometry geometry() { return ReadSuperblock(*device).geometry; }

  Random random{1};
  ManualExecutor executor;
  std::optional<CrashDevice> device;
  std::optional<Store> store;
  std::map<std::string, Contents> held;  // By the snapshot's name, or "" for the live trees.
};

TEST_F(GrowingStore, BecomesLikeOneMadeAtItsNewSizeAndNeedsNoFeature) {
  RamDevice other(100 * kGiB);
  Store::Format(other, executor.environment(), {.uuid = {2}});
  const Store model(other, executor.environment(), {});
  MakeUsual();
  const std::shared_ptr<const StoreReader> view = store->snapshots().Open("first");
  const uint64_t unique_bytes = store->snapshots().UniqueBytes("first");

  EXPECT_EQ(store->maintenance().Grow(100 * kGiB), "");
  EXPECT_EQ(geometry(), Geometry::For(100 * kGiB));
  EXPECT_TRUE(ReadSuperblock(*device).features.List().empty());
  EXPECT_EQ(store->max_batch_bytes(), model.max_batch_bytes());
  EXPECT_EQ(store->space().total_bytes, model.space().total_bytes);
  EXPECT_TRUE(ContentsOf(*view) == held["first"]);
  EXPECT_GT(store->snapshots().UniqueBytes("first"), unique_bytes - (64 * kKiB));
  EXPECT_LT(store->snapshots().UniqueBytes("first"), unique_bytes + (64 * kKiB));

  // The old log had room for a sixth of this.
  const uint64_t checkpoints = store->stats().checkpoints;
  for (uint64_t i = 0; i < 6000; ++i) Put(i);
  store->Sync();
  EXPECT_EQ(store->stats().checkpoints, checkpoints);
  held[""] = ContentsOf(store->reader());
  ExpectAllHeld();
}

TEST_F(GrowingStore, ReplaysItsLongerLogAndFreesWhatItsSnapshotsOwned) {
  MakeUsual();
  store->maintenance().Grow(kGiB);
  for (uint64_t i = 0; i < 1500; ++i) Put(i);
  store->Sync();
  held[""] = ContentsOf(store->reader());
  Reopen();
  EXPECT_GT(store->stats().replayed_groups, 0);
  for (const char* name : {"second", "first"}) {
    store->snapshots().Delete(name);
    held.erase(name);
    ExpectAllHeld();
  }
}

TEST_F(GrowingStore, KeepsItsLogWhileASnapshotIsInUse) {
  MakeUsual();
  auto use = store->snapshots().Use("second", "being sent");
  ExpectLogToWaitFor("'second' is being sent", [&] { use.reset(); });
}

TEST_F(GrowingStore, KeepsItsLogWhileAReaderNeedsWhatLayInTheWay) {
  MakeUsual();
  store->maintenance().Checkpoint();
  std::optional cursor(store->reader().Scan(Index::kData, KeyRange::All()));
  ASSERT_TRUE(cursor->Next());
  ExpectLogToWaitFor("a reader is still using", [&] {
    while (cursor->Next()) ASSERT_TRUE(held[""].at(std::string(cursor->key())) == cursor->value());
    cursor.reset();
  });
}

TEST_F(GrowingStore, KeepsItsLogIfASegmentInTheWayIsLost) {
  MakeUsual();
  store->maintenance().Checkpoint();
  const IoBuffer kept(kMiB);
  device->Read(20 * kMiB, kept.span());
  const IoBuffer zeros(kMiB);
  std::ranges::fill(zeros.span(), '\0');
  device->Write(20 * kMiB, zeros.span());
  ExpectLogToWaitFor("is lost", [&] {
    // Some of that space was free, and has been used since.
    device->Read(20 * kMiB, zeros.span());
    for (uint64_t at = 0; at < kMiB; at += kBlockBytes) {
      if (zeros.view().substr(at, kBlockBytes).find_first_not_of('\0') != std::string::npos)
        continue;
      device->Write((20 * kMiB) + at, kept.span().subspan(at, kBlockBytes));
    }
  });
}

TEST_F(GrowingStore, KeepsItsNodesIfItIsTooFullForLargerReserves) {
  const Geometry small = Geometry::For(64 * kMiB);
  MakeUsual();
  Geometry wanted = small;
  wanted.volume_bytes += 8 * kMiB;
  wanted.node_bytes = 4 * kMiB;
  EXPECT_EQ(store->maintenance().Grow(wanted), "the volume has too little free space");
  EXPECT_EQ(geometry().volume_bytes, wanted.volume_bytes);
  EXPECT_EQ(geometry().node_bytes, small.node_bytes);
  Put(0);
}

TEST_F(GrowingStore, IsWholeAfterAPowerCutAtAnyRequest) {
  const Geometry small{.volume_bytes = 8 * kMiB,
                       .log_bytes = 256 * kKiB,
                       .node_bytes = 32 * kKiB,
                       .segment_bytes = 8 * kKiB,
                       .fanout = 4};
  Geometry wanted = small;
  wanted.volume_bytes *= 2;
  wanted.log_bytes *= 4;
  wanted.node_bytes *= 2;
  const SpaceLayout paged{.region_bytes = 128 * kKiB, .regions_per_directory_page = 4};
  std::map<std::pair<uint64_t, uint64_t>, int> outcomes;  // By the sizes of the volume and the log.
  for (uint64_t requests = 0, cut = 1; cut != 0 && !HasFailure(); ++requests) {
    Make({.geometry = small, .space_layout = requests % 2 == 0 ? paged : SpaceLayout::Flat(small)},
         90);
    device->CutPowerAfter(requests);
    cut = CodeOf([&] { store->maintenance().Grow(wanted); });
    store.reset();
    device->PowerCycle(random);
    device->CutPowerAfter(UINT64_MAX);
    Reopen();
    ++outcomes[{geometry().volume_bytes, geometry().log_bytes}];
    ExpectAllHeld();
    EXPECT_EQ(store->maintenance().Grow(wanted), "");
    EXPECT_EQ(geometry(), wanted);
    ExpectAllHeld();
  }
  EXPECT_EQ(outcomes.size(), 3);
}

}  // namespace
}  // namespace epsfs
