#include "storage/space/space_map.h"

#include <deque>
#include <optional>

#include "tests/storage/fixture.h"

namespace epsfs {
namespace {

constexpr SpaceLayout kTinyRegions{.region_bytes = 256 * kKiB, .regions_per_directory_page = 4};

// A map and its allocator, driven as checkpoints drive them.
class MapAndAllocator : public StorageTest {
 protected:
  void Start(SpaceLayout layout) {
    map.emplace(layout, reader);
    Checkpoint();
    Reopen();
  }

  void Reopen() {
    Decoder in(directory, "the directory");
    map.emplace(SpaceDirectory(geometry, in, reader), reader);
    retired.clear();
    unreserved.reset();
    space.emplace(geometry);
    space->SetMemory(4 * kKiB);
    unreserved.emplace(*space);
    map->StartAllocator(*space);
  }

  // Writes segments that share blocks, and adds them to the map.
  void AddSegments(size_t count, uint64_t most_bytes) {
    SegmentWriter writer({device, *space, executor, Codec::kNone}, *unreserved);
    const auto copies = random.OneIn(3) ? Copies::kTwo : Copies::kOne;
    for (const Pointer& pointer : writer.Write(count, 0, copies, [&](size_t, std::string& raw) {
           raw.assign(random.Between(1, most_bytes), 'x');
         })) {
      map->Add(pointer);
      live.push_back(pointer);
    }
    writer.Finish();
  }

  void RemoveSegment() {
    std::swap(random.Pick(live), live.back());
    map->Remove(live.back());
    live.pop_back();
  }

  void Checkpoint() {
    SegmentWriter writer({device, *space, executor, Codec::kLz4}, *unreserved);
    directory.clear();
    Encoder out(directory);
    map->Save(writer, CheckpointNumber{1}, out);
    writer.Finish();
    retired.push_back(map->HandOver(*space));
  }

  void FreeRetired() {
    for (; !retired.empty(); retired.pop_front()) {
      retired.front().ForEachIn(kEverywhere, [&](Extent extent) { space->Free(extent); });
    }
  }

  // The map lists the live segments, and exactly the blocks that nothing touches are free.
  void ExpectExactAccount() {
    ExtentSet used;
    for (const Pointer& pointer : live) EXPECT_TRUE(used.AddIfNew(pointer));
    EXPECT_EQ(map->ReadAll().PartsIn(kEverywhere), used.PartsIn(kEverywhere));
    EXPECT_EQ(map->Verify(), used.bytes());
    for (const Pointer& page : map->directory().pages()) EXPECT_TRUE(used.AddIfNew(page));
    EXPECT_EQ(space->available_bytes(),
              Sum(HolesBetween(used.PartsIn(kEverywhere), reader.segment_area()), &Extent::bytes));
  }

  void Churn(int checkpoints) {
    for (int i = 0; i < checkpoints && !HasFailure(); ++i) {
      for (uint64_t changes = random.Between(1, 30); changes > 0; --changes) {
        if (space->available_bytes() > 4 * kMiB && !random.OneIn(3)) {
          AddSegments(random.Between(1, 8), random.OneIn(2) ? 3000 : 100 * kKiB);
        }
        for (uint64_t n = random.Below(5); n > 0 && !live.empty(); --n) RemoveSegment();
      }
      Checkpoint();
      if (random.OneIn(3)) continue;  // A reader keeps the retired space for longer.
      unloads += space->stats().unloads;
      random.OneIn(10) ? Reopen() : FreeRetired();
      space->Rewind();
      ExpectExactAccount();
    }
  }

  uint64_t DiscardAll() {
    uint64_t bytes = 0;
    for (Extent piece;; bytes += piece.bytes) {
      piece = space->LendForDiscard(Extent::Between(piece.end(), UINT64_MAX), kMiB, 0);
      if (piece.bytes == 0) return bytes;
      space->ReturnDiscarded(piece);
    }
  }

  std::optional<Allocator> space{geometry};
  std::optional<Reservation> unreserved{*space};
  std::optional<SpaceMap> map;
  std::string directory;
  std::vector<Pointer> live;
  std::deque<ExtentSet> retired;
  uint64_t unloads = 0;
};

TEST_F(MapAndAllocator, CountFreeSpaceExactlyWhileRegionsComeAndGo) {
  Start(kTinyRegions);
  Churn(300);
  EXPECT_GT(unloads, 100);
  while (!live.empty()) RemoveSegment();
  Checkpoint();
  FreeRetired();
  EXPECT_EQ(space->available_bytes(), space->total_bytes());
}

TEST_F(MapAndAllocator, HandOutEveryFreeBlockOfRegionsThatAreNotLoaded) {
  Start(kTinyRegions);
  Churn(100);
  Reopen();
  const ExtentSet listed = map->ReadAll();
  for (const Extent& extent :
       space->Allocate(space->available_bytes(), Placement::kPrimary, *unreserved)) {
    EXPECT_FALSE(listed.Overlaps(extent));
  }
  EXPECT_EQ(CodeOf([&] { space->Allocate(1, Placement::kMirror, *unreserved); }), ENOSPC);
}

TEST_F(MapAndAllocator, DiscardEachFreeBlockOnceThoughItsRegionIsUnloaded) {
  Start(kTinyRegions);
  Churn(100);
  Reopen();
  EXPECT_EQ(DiscardAll(), space->available_bytes());
  const uint64_t loads = space->stats().loads;
  EXPECT_GT(space->stats().unloads, 10);
  EXPECT_EQ(DiscardAll(), 0);
  EXPECT_EQ(space->stats().loads, loads);
}

TEST_F(MapAndAllocator, GoFromAFlatMapToAPagedOneInUse) {
  Start({.region_bytes = 4 * kMiB});
  Churn(60);
  EXPECT_EQ(unloads, 0);
  map->Rewrite(kTinyRegions);
  Churn(60);
  EXPECT_GT(unloads, 0);
}

// epsfs 0.1 cut a volume into 256 regions of any size.
TEST_F(MapAndAllocator, TakeAFlatMapWhoseRegionsEndWithinABlock) {
  const SpaceLayout layout{.region_bytes = (6 * kMiB) + 16};
  const Extent first{.offset = 6 * kMiB, .bytes = 10};
  const Extent second{.offset = first.end(), .bytes = 100};
  SpaceDirectory old(layout);
  for (const uint64_t region : {0, 1}) {
    const Extent part = Extent::Between(first.offset, second.end()).Within(layout.BoundsOf(region));
    old.Replace(region, {.page = Write({EncodePage({part}, layout.BoundsOf(region))}).front()});
  }
  SegmentWriter writer(MediumWith(Codec::kNone), reservation);
  Encoder out(directory);
  old.Save(writer, CheckpointNumber{1}, out);
  Reopen();
  live = {{.primary = {first}}, {.primary = {second}}};
  ExpectExactAccount();
  while (!live.empty()) {
    RemoveSegment();
    Checkpoint();
    FreeRetired();
    ExpectExactAccount();
  }
}

TEST_F(MapAndAllocator, RewriteOnlyThePagesThatChanged) {
  Start(kTinyRegions);
  Churn(100);
  const std::vector<Pointer> before = map->directory().pages();
  std::erase_if(live,
                [](const Pointer& one) { return one.primary.size() + one.mirror.size() > 1; });
  RemoveSegment();
  Checkpoint();
  const auto is_new = [&](const Pointer& page) {
    return std::ranges::find(before, page.address(), &Pointer::address) == before.end();
  };
  EXPECT_GT(before.size(), 40);
  // The segment may lie across two regions, under two directory pages.
  EXPECT_LE(std::ranges::count_if(map->directory().pages(), is_new), 4);
}

TEST_F(MapAndAllocator, RefuseSpaceThatIsUsedTwiceOrFreedTwice) {
  Start(kTinyRegions);
  AddSegments(2, 100);
  EXPECT_EQ(CodeOf([&] { map->Add(live[0]); }), EIO);
  Checkpoint();
  Reopen();
  map->Add(live[0]);
  EXPECT_EQ(CodeOf([&] { Checkpoint(); }), EIO);
}

TEST_F(MapAndAllocator, RefuseToRemoveSpaceThatIsFree) {
  Start(kTinyRegions);
  AddSegments(1, 100);
  Checkpoint();
  ExtentSet used;
  used.AddIfNew(live[0]);
  EXPECT_EQ(CodeOf([&] { map->RequireUsed(used); }), 0);
  const Extent beyond{.offset = live[0].primary.front().end(), .bytes = 1};
  used.Add(beyond);
  EXPECT_EQ(CodeOf([&] { map->RequireUsed(used); }), EIO);
  map->Remove(beyond);
  EXPECT_EQ(CodeOf([&] { Checkpoint(); }), EIO);
}

}  // namespace
}  // namespace epsfs
