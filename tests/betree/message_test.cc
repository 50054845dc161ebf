#include "betree/message.h"

#include <gtest/gtest.h>
#include "betree/cell.h"
#include "tests/support/seeds.h"

namespace epsfs {
namespace {

TEST(Message, PatchesCombineInAnyGroupingAndNeverGrow) {
  ForEachSeed(200, [](uint64_t seed) {
    Random random(seed);
    std::string expected = random.OneIn(3) ? "" : random.Bytes(random.Below(300));
    const Cell base({.value = expected,
                     .kind = expected.empty() ? MessageKind::kDelete : MessageKind::kInsert});
    Cell patches;
    std::string storage;
    size_t apart_bytes = base.value().size();
    for (uint64_t count = random.Between(1, 8); count > 0; --count) {
      const size_t offset = random.Below(400);
      const std::string bytes = random.Bytes(random.Skewed(100));
      expected.resize(std::max(expected.size(), offset + bytes.size()));
      expected.replace(offset, bytes.size(), bytes);
      const Cell patch({.value = EncodePatch(offset, bytes), .kind = MessageKind::kPatch});
      apart_bytes += patch.value().size() + 4;
      patches = patches ? Cell(ApplyPatch(patches.message(), patch.message(), storage)) : patch;
    }
    const Cell result(ApplyPatch(base.message(), patches.message(), storage));
    EXPECT_EQ(ValueOf(result.message(), storage), expected);
    EXPECT_LE(result.value().size(), apart_bytes);
  });
}

}  // namespace
}  // namespace epsfs
