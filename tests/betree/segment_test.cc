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

TEST(PackedSegments, AreCutAndEncodedAsOthersAreAndOwnTheirBytes) {
  std::vector<Cell> cells;
  std::vector<Message> messages;
  for (size_t i = 0; i < 300; ++i) {
    cells.emplace_back(Message{.key = std::to_string(1000 + i), .value = std::string(i * 13, 'v')});
    messages.push_back(cells.back().message());
  }
  const PackedSegments packed(messages, 8 * kKiB);
  std::vector<std::string> expected;
  for (const SegmentRef& ref : CutSegments(std::move(cells), 8 * kKiB)) {
    ref.resident->Encode(expected.emplace_back());
  }
  ASSERT_EQ(packed.segments.size(), expected.size());
  size_t offset = 0;
  for (size_t i = 0; i < expected.size(); ++i) {
    std::string raw;
    packed.segments[i].resident->Encode(raw);
    EXPECT_EQ(raw, expected[i]);
    EXPECT_EQ(packed.raw->view().substr(offset, packed.sizes[i]), expected[i]);
    offset += packed.sizes[i];
  }
}

}  // namespace
}  // namespace epsfs
