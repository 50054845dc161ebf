#include "betree/cache/cache.h"

#include "tests/storage/fixture.h"

namespace epsfs {
namespace {

class CacheTest : public StorageTest {
 protected:
  // Segments of one message each, side by side on the volume.
  std::vector<SegmentRef> Stored(size_t count, size_t value_bytes) {
    std::vector<SegmentRef> refs;
    std::vector<std::string> raws(count);
    for (size_t i = 0; i < count; ++i) {
      const Cell cell({.key = std::to_string(i), .value = random.Bytes(value_bytes)});
      refs.push_back(CutSegments({cell}, kMiB).front());
      std::exchange(refs.back().resident, nullptr)->Encode(raws[i]);
    }
    const std::vector<Pointer> pointers = Write(raws);
    for (size_t i = 0; i < count; ++i) refs[i].pointer = pointers[i];
    return refs;
  }

  bool Holds(const SegmentRef& ref) { return cache.Holds(Cache::Kind::kSegment, ref.pointer); }

  Cache cache{reader, executor.environment(), 64 * kMiB};
};

TEST_F(CacheTest, FindsEveryEntryAfterItsTableHasGrown) {
  const std::vector<SegmentRef> refs = Stored(500, 10);
  for (int pass = 0; pass < 2; ++pass) {
    for (const SegmentRef& ref : refs) EXPECT_EQ(cache.Load(ref)->messages[0].key, ref.first_key);
  }
  EXPECT_EQ(cache.stats().misses, refs.size());
  EXPECT_EQ(cache.stats().hits, refs.size());
}

TEST_F(CacheTest, EvictsTheLeastRecentlyUsed) {
  const std::vector<SegmentRef> refs = Stored(3, 20000);
  for (const int i : {0, 1, 2, 0}) cache.Load(refs[i]);
  cache.SetCapacity(60000);
  EXPECT_TRUE(Holds(refs[0]));
  EXPECT_FALSE(Holds(refs[1]));
  EXPECT_TRUE(Holds(refs[2]));
}

TEST_F(CacheTest, CountsAllOfARequestForAsLongAsOneOfItsSegmentsStays) {
  const std::vector<SegmentRef> refs = Stored(20, 20000);
  std::vector<const Pointer*> pointers;
  for (const SegmentRef& ref : refs) pointers.push_back(&ref.pointer);
  cache.Gather(Cache::Kind::kSegment, pointers);
  for (const SegmentRef& ref : refs) EXPECT_EQ(cache.Load(ref)->messages[0].value.size(), 20000);
  EXPECT_EQ(ram.TakeTraffic().reads, 1);
  for (size_t i = 1; i < refs.size(); ++i) cache.Erase(Cache::Kind::kSegment, refs[i].pointer);
  cache.SetCapacity(500'000);
  EXPECT_TRUE(Holds(refs[0]));
  cache.SetCapacity(100'000);
  EXPECT_FALSE(Holds(refs[0]));
  cache.Load(refs[0]);
  EXPECT_TRUE(Holds(refs[0]));
}

TEST_F(CacheTest, StopsBettingOnStretchesThatAreNotUsed) {
  constexpr size_t kPerStretch = 32;
  const std::vector<SegmentRef> refs = Stored(100 * kPerStretch, 8000);
  for (size_t first = 0; first < refs.size(); first += kPerStretch) {
    for (size_t i = 0; i < 5; ++i) cache.Load(refs[first + i]);
  }
  EXPECT_LT(ram.TakeTraffic().read_bytes, 12 * kMiB) << "and not all 25 MB";
}

TEST_F(CacheTest, ReadsAWholeStretchAtTheThirdSmallMiss) {
  for (const SegmentRef& ref : Stored(100, 1000)) cache.Load(ref);
  EXPECT_EQ(ram.TakeTraffic().reads, 3);
}

TEST_F(CacheTest, KeepsASegmentOnTrialOnlyIfItIsUsedAgainOrComesBack) {
  const std::vector<SegmentRef> refs = Stored(80, 20000);
  const auto load = [&](size_t i) { cache.Load(refs[i], Cache::Stay::kOnTrial); };
  load(0);
  for (size_t i = 0; i < 40; ++i) load(i);
  EXPECT_TRUE(Holds(refs[0]));
  EXPECT_FALSE(Holds(refs[1]));
  load(1);
  for (size_t i = 40; i < 80; ++i) load(i);
  EXPECT_TRUE(Holds(refs[1]));
}

}  // namespace
}  // namespace epsfs
