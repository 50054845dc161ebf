#include "storage/space/extent_set.h"

#include <gtest/gtest.h>
#include "tests/support/seeds.h"

namespace epsfs {
namespace {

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

}  // namespace
}  // namespace epsfs
