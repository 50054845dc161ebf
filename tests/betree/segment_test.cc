#include "betree/segment.h"

#include <gtest/gtest.h>
#include "tests/support/errors.h"

namespace epsfs {
namespace {

TEST(Segment, EveryTruncationIsAnErrorAndSoIsDisorder) {
  Segment segment;
  segment.messages = {{.key = "apple", .value = "1"}, {.key = "apricot", .value = "2"}};
  std::string raw;
  segment.Encode(raw);
  EXPECT_EQ(Segment::Decode(raw)->messages[1].key, "apricot");
  for (size_t size = 0; size < raw.size(); ++size) {
    EXPECT_EQ(CodeOf([&] { Segment::Decode(raw.substr(0, size)); }), EIO);
  }
  std::swap(segment.messages[0], segment.messages[1]);
  raw.clear();
  segment.Encode(raw);
  EXPECT_EQ(CodeOf([&] { Segment::Decode(raw); }), EIO);
}

}  // namespace
}  // namespace epsfs
