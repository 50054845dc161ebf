#include "journal/checkpoint/losses.h"

#include <fmt/format.h>
#include <gtest/gtest.h>

namespace epsfs {
namespace {

TEST(Losses, StayBoundedAndForgetNoKey) {
  constexpr int kRanges = 4001;
  const auto key = [](int number) { return fmt::format("b{:06}{:x<1000}", number, ""); };
  Losses losses;
  for (int i = 0; i < kRanges; ++i) {
    LostKeys keys;
    keys.ranges.Add(key(3 * i), key((3 * i) + 1));
    losses.Add(Index::kData, keys);
  }
  EXPECT_LE(losses.ranges(Index::kData).encoded_bytes(), 2 * kMiB);
  for (int i = 0; i < kRanges; ++i) ASSERT_TRUE(losses.Includes(Index::kData, key(3 * i))) << i;
  EXPECT_FALSE(losses.Includes(Index::kData, "a"));
  EXPECT_FALSE(losses.Includes(Index::kData, "c"));
  EXPECT_FALSE(losses.Includes(Index::kMetadata, key(0)));
}

}  // namespace
}  // namespace epsfs
