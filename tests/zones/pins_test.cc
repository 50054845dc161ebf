#include "zones/pins.h"

#include <gtest/gtest.h>

#include <map>

#include "tests/support/seeds.h"

namespace epsfs {
namespace {

TEST(PinCounts, AgreeWithAPlainCountForEachInode) {
  constexpr uint64_t kNumbers = 200;
  for (const uint64_t base : {uint64_t{0}, kInodeNumberLimit - kNumbers}) {
    Random random(1);
    PinCounts pins;
    std::map<uint64_t, uint64_t> model;
    for (int step = 0; step < 20'000; ++step) {
      const uint64_t number = base + random.Below(kNumbers);
      uint64_t& count = model[number];
      if (random.OneIn(500)) {
        pins.RemoveFrom(InodeNumber{number});
        model.erase(model.lower_bound(number), model.end());
      } else if (random.OneIn(2)) {
        const uint64_t fewer = random.Below(count + 3);
        ASSERT_EQ(pins.Remove(InodeNumber{number}, fewer), count != 0 && fewer >= count);
        count = SaturatingSub(count, fewer);
      } else {
        for (uint64_t more = random.OneIn(20) ? 300 : 1; more > 0; --more, ++count) {
          pins.Add(InodeNumber{number});
        }
      }
      const uint64_t other = base + random.Below(kNumbers);
      ASSERT_EQ(pins.CountOf(InodeNumber{number}), model[number]);
      ASSERT_EQ(pins.CountOf(InodeNumber{other}), model[other]);
    }
    for (const auto& [number, count] : model) pins.Remove(InodeNumber{number}, count);
    EXPECT_EQ(pins.memory_bytes(), 0);
  }
}

TEST(PinCounts, NearbyInodesTakeLessThanAByteEach) {
  constexpr uint64_t kInodes = 100'000;
  PinCounts pins;
  for (uint64_t i = 0; i < 3 * kInodes; ++i) pins.Add(InodeNumber{i % kInodes});
  EXPECT_LT(pins.memory_bytes(), kInodes);
}

}  // namespace
}  // namespace epsfs
