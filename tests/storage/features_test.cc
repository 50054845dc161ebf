#include "storage/features.h"

#include <array>

#include "tests/storage/fixture.h"

namespace epsfs {
namespace {

constexpr Feature kHint{FeatureClass::kCompatible, 9, "hint"};
constexpr Feature kRule{FeatureClass::kReadOnly, 31, "rule"};
constexpr Feature kCodec{FeatureClass::kIncompatible, 63, "codec"};
constexpr std::array kMadeUp{kHint, kRule, kCodec};

FeatureFlags FlagsOf(Features features) {
  FeatureFlags flags;
  for (const Feature& feature : features) flags.Set(feature);
  return flags;
}

TEST(FeatureFlags, EachClassHasItsOwnBits) {
  FeatureFlags flags;
  flags.Set(kHint);
  EXPECT_TRUE(flags.Has(kHint));
  EXPECT_FALSE(flags.Has({FeatureClass::kReadOnly, kHint.bit, ""}));
  EXPECT_FALSE(flags.Has({FeatureClass::kIncompatible, kHint.bit, ""}));
}

TEST(FeatureFlags, AreListedByNameOrElseByClassAndBit) {
  using Names = std::vector<std::string>;
  EXPECT_EQ(FeatureFlags().List(kMadeUp), Names());
  EXPECT_EQ(FlagsOf(kMadeUp).List(kMadeUp), (Names{"hint", "rule", "codec"}));
  EXPECT_EQ(FlagsOf(kMadeUp).List(Features(kMadeUp).first(1)),
            (Names{"hint", "read-only feature 31", "incompatible feature 63"}));
}

TEST(FeatureFlags, AKnownFeatureForbidsNothingAndHidesNoUnknownOne) {
  FeatureFlags flags = FlagsOf(kMadeUp);
  const auto refusals = [&] {
    return std::array{CodeOf([&] { flags.RequireReadable("disk", kMadeUp); }),
                      CodeOf([&] { flags.RequireWritable("disk", kMadeUp); }),
                      CodeOf([&] { flags.RequireCheckable("disk", kMadeUp); })};
  };
  EXPECT_EQ(refusals(), (std::array{0, 0, 0}));
  flags.Set({FeatureClass::kCompatible, 30, ""});
  EXPECT_EQ(refusals(), (std::array{0, 0, 0}));
  flags.Set({FeatureClass::kReadOnly, 30, ""});
  EXPECT_EQ(refusals(), (std::array{0, EROFS, ENOTSUP}));
  flags.Set({FeatureClass::kIncompatible, 30, ""});
  EXPECT_EQ(refusals()[0], ENOTSUP);
}

TEST_F(StorageTest, FlagsLieWhereTheFirstReleaseLooksForThem) {
  Superblock superblock = WriteCheckpoint(1);
  superblock.features = FlagsOf(kMadeUp);
  CommitSuperblock(ram, superblock);
  const IoBuffer block(kBlockBytes);
  ram.Read(0, block.span());
  using namespace std::string_view_literals;
  EXPECT_EQ(block.view().substr(20, 4), "\0\0\0\x80"sv);
  EXPECT_EQ(block.view().substr(24, 8), "\0\2\0\0\0\0\0\0"sv);
  EXPECT_EQ(block.view().substr(32, 8), "\0\0\0\0\0\0\0\x80"sv);
}

}  // namespace
}  // namespace epsfs
