#include "betree/merge.h"

#include <fmt/format.h>
#include <gtest/gtest.h>

#include <map>

namespace epsfs {
namespace {

constexpr uint64_t kSegmentBytes = 1000;

std::string Key(int number) { return fmt::format("{:05}", number); }

// Runs whose segments seem to lie side by side on a device, which counts its reads.
class MergeTest : public testing::Test {
 protected:
  // Ten keys to a segment.
  epsfs::Run Stored(int first, int end, int step = 1) {
    std::vector<Cell> cells;
    for (int i = first; i < end; i += step) {
      cells.emplace_back(Message{.key = Key(i), .value = std::string(31, 'v')});
    }
    epsfs::Run run{.segments = CutSegments(std::move(cells), kSegmentBytes)};
    for (SegmentRef& ref : run.segments) {
      ref.pointer.primary = {{.offset = stored.size() * kSegmentBytes, .bytes = kSegmentBytes}};
      stored[ref.pointer.address()] = std::move(ref.resident);
    }
    return run;
  }

  Merged MergeOf(const std::vector<const epsfs::Run*>& inputs, bool into_leaf,
                 const std::vector<std::string_view>& pivots = {}) {
    return Merge(inputs, {.pivots = pivots,
                          .into_leaf = into_leaf,
                          .segment_bytes = kSegmentBytes,
                          .load = [&](std::span<const SegmentRef* const> refs) {
                            std::vector<std::shared_ptr<const Segment>> segments;
                            for (const SegmentRef* ref : refs) {
                              segments.push_back(stored.at(ref->pointer.address()));
                            }
                            reads += refs.size();
                            return segments;
                          }});
  }

  static uint64_t CountOf(const epsfs::Run& run) {
    uint64_t count = 0;
    for (const SegmentRef& ref : run.segments) count += ref.count;
    return count;
  }

  std::map<uint64_t, std::shared_ptr<const Segment>> stored;
  size_t reads = 0;
};

TEST_F(MergeTest, ARangecastPrunesWhatItCoversUnread) {
  const epsfs::Run leaf = Stored(0, 1000);
  epsfs::Run cast;
  cast.casts.Add(Key(105), Key(895));
  const Merged merged = MergeOf({&leaf, &cast}, true);
  EXPECT_EQ(reads, 2);
  EXPECT_EQ(merged.pruned_segments, 78);
  EXPECT_EQ(CountOf(merged.runs.front()), 210);
  EXPECT_TRUE(merged.runs.front().casts.empty());
}

TEST_F(MergeTest, RangecastsAndSegmentsAreSplitAtPivots) {
  epsfs::Run run = Stored(0, 100);
  run.casts.Add(Key(0), Key(100));
  const Merged merged = MergeOf({&run}, false, {"00025", "00070"});
  EXPECT_EQ(reads, 1);
  EXPECT_EQ(CountOf(merged.runs[1]), 45);
  EXPECT_EQ(*merged.runs[1].casts.EndOfRangeHolding(Key(25)), Key(70));
  EXPECT_FALSE(merged.runs[1].casts.Touches(Key(0), Key(24)));
}

TEST_F(MergeTest, ALongRunPassesBetweenTwoKeysOfAnotherByPointer) {
  const epsfs::Run sparse = Stored(0, 10000, 1000);
  const epsfs::Run dense = Stored(1100, 1900);
  const Merged merged = MergeOf({&sparse, &dense}, true);
  EXPECT_EQ(reads, 1);
  EXPECT_EQ(CountOf(merged.runs.front()), 810);
}

TEST_F(MergeTest, ALeafCopiesShortStretchesToKeepItsOrderOnDisk) {
  const epsfs::Run leaf = Stored(0, 300);
  const epsfs::Run writes = Stored(55, 250, 30);
  const Merged merged = MergeOf({&leaf, &writes}, true);
  std::string layout;
  for (const SegmentRef& ref : merged.runs.front().segments) layout += ref.resident ? 'n' : 'o';
  EXPECT_EQ(layout, "ooooo" + std::string(19, 'n') + "oooooo");
}

}  // namespace
}  // namespace epsfs
