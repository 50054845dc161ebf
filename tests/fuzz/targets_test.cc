#include "tests/fuzz/targets.h"

#include <gtest/gtest.h>

#include "base/codec.h"
#include "tests/support/seeds.h"

namespace epsfs {
namespace {

TEST(FuzzTargets, AcceptEverySeed) {
  const FuzzSeeds seeds = GrowFuzzSeeds();
  for (const FuzzTarget& target : kFuzzTargets) {
    for (const std::string& input : seeds.at(target.name)) {
      EXPECT_TRUE(target.run(input)) << target.name << ": " << Escape(input.substr(0, 80));
    }
  }
}

TEST(FuzzTargets, SurviveChangedBytesAndRefuseSome) {
  const FuzzSeeds seeds = GrowFuzzSeeds();
  ForEachSeed(1, [&](uint64_t seed) {
    Random random(seed);
    for (const FuzzTarget& target : kFuzzTargets) {
      int refused = 0;
      for (int round = 0; round < 30; ++round) {
        std::string input = random.Pick(seeds.at(target.name));
        for (int i = 0; i < 3; ++i) random.Pick(input) = static_cast<char>(random.Next());
        refused += target.run(input) ? 0 : 1;
      }
      EXPECT_GT(refused, 0) << target.name;
    }
  });
}

}  // namespace
}  // namespace epsfs
