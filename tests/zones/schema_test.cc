// The bytes of keys and records. What zones do with them is tested through a volume, in tests/fs.
#include <gtest/gtest.h>

#include <algorithm>

#include "base/codec.h"
#include "tests/support/errors.h"
#include "zones/keys.h"
#include "zones/records.h"

namespace epsfs {
namespace {

Prefix Below(Prefix prefix, std::string_view name, uint64_t number) {
  prefix.Descend(name, InodeNumber{number});
  return prefix;
}

TEST(Keys, HaveTheDocumentedBytes) {
  const Prefix file = Below(Prefix(ZoneId{1}), "f", 0x1234);
  EXPECT_EQ(Escape(file.Block(0x102)),
            R"(z\x01\x01\x02f\x00\x02\x124\x00\x00\x00\x00\x00\x00\x00\x01\x02)");
  EXPECT_EQ(Escape(file.Xattr("user.a")), R"(z\x01\x01\x02f\x00\x02\x124\x00xuser.a)");
  EXPECT_EQ(Escape(Prefix(ZoneId{256}).Entry("name")), R"(z\x02\x01\x00\x01name)");
  EXPECT_EQ(Escape(BacklinkKey(InodeNumber{2}, kRootInode, "n")), R"(l\x01\x02\x01\x01n)");
}

TEST(Keys, SortDepthFirstWithTheEntriesOfADirectoryTogether) {
  const Prefix zone(ZoneId{255});
  const Prefix a = Below(zone, "a", 300);
  const std::vector<std::string> keys = {
      zone.Xattr("user.\xff"),
      zone.Entry("\1"),
      zone.Entry("a"),
      zone.Entry("a\1"),
      zone.Entry("\xff"),
      Below(zone, "a", 255).Entry("of an orphan"),
      a.Entry("z"),
      Below(a, "z", 2).Hole(255),
      Below(a, "z", 2).Hole(256),
      Below(zone, "a\1", 3).Entry("x"),
      Prefix(ZoneId{256}).Entry("a"),
  };
  EXPECT_TRUE(std::ranges::is_sorted(keys));
  const KeyRange subtree = a.Everything();
  EXPECT_EQ(std::ranges::count_if(keys, [&](const auto& key) { return subtree.Contains(key); }), 3);
}

TEST(Keys, NameTheirOwner) {
  const uint64_t last = kInodeNumberLimit - 1;
  const Prefix prefix = Below(Below(Prefix(ZoneId{last}), "\2\1", 0x200), "b", last);
  EXPECT_EQ(prefix.bytes().size(), Prefix::kZoneBytes + 7 + 1 + Prefix::kStepBytes);
  const std::string key = prefix.Block(77);
  const ParsedKey parsed = ParseKey(Index::kData, key);
  EXPECT_EQ(parsed.kind, KeyKind::kBlock);
  EXPECT_EQ(Raw(parsed.owner), last);
  EXPECT_EQ(parsed.prefix, prefix.bytes());
  EXPECT_EQ(parsed.block, 77);
  for (size_t size = 0; size < key.size(); ++size) {
    EXPECT_EQ(CodeOf([&] { ParseKey(Index::kData, key.substr(0, size)); }), EIO) << size;
  }
  EXPECT_EQ(CodeOf([&] { ParseKey(Index::kData, prefix.Entry("name")); }), EIO);
}

Record SparseFile() {
  return {.attributes = {.number = InodeNumber{9},
                         .mode = S_IFREG | 0640,
                         .links = 1,
                         .uid = 10,
                         .gid = UINT32_MAX,
                         .size_bytes = 5 * kFileBlockBytes,
                         .blocks = 2,
                         .accessed = {.seconds = -1},
                         .modified = {.seconds = 100, .nanoseconds = 7},
                         .changed = {.seconds = 100, .nanoseconds = 7},
                         .born = {.seconds = 101, .nanoseconds = 6}},
          .data_end = 4,
          .zone_root = true};
}

std::string Encoded(const Record& record) {
  std::string value;
  EncodeRecord(record, "", value);
  return value;
}

TEST(Records, HaveTheDocumentedBytes) {
  const std::string value = Encoded(SparseFile());
  EXPECT_EQ(Escape(value), R"(\x09\xa0\x83\x02\x01\x01\x0a\xff\xff\xff\xff\x0fd\x07)"
                           R"(\x9b\xff\xff\xff\xff\xff\xff\xff\xff\x01\x07\x00\x00\x01\x01)"
                           R"(\x00\x00\x80\xa0\x01\x02\x04\x00)");
  const Record decoded = DecodeEntry(value).inode.value().record;
  EXPECT_TRUE(decoded.attributes == SparseFile().attributes);
  EXPECT_EQ(Encoded(decoded), value);
}

TEST(Records, ThatCannotBeRightAreRefused) {
  const auto code_with = [](const auto& change) {
    Record record = SparseFile();
    change(record);
    return CodeOf([&] { DecodeEntry(Encoded(record)); });
  };
  EXPECT_EQ(code_with([](Record& record) { record.data_end = 6; }), EIO);
  EXPECT_EQ(code_with([](Record& record) { record.attributes.blocks = 5; }), EIO);
  EXPECT_EQ(code_with([](Record& record) { record.attributes.links = 0; }), EIO);
  EXPECT_EQ(code_with([](Record& record) { record.attributes.mode = 0644; }), EIO);
  EXPECT_EQ(code_with([](Record& record) { record.attributes.number = kNoInode; }), EIO);
  EXPECT_EQ(code_with([](Record& record) { record.attributes.born.nanoseconds = ~0U; }), EIO);
  EXPECT_EQ(CodeOf([] { DecodeEntry(Encoded(SparseFile()) + "x"); }), EIO);
}

}  // namespace
}  // namespace epsfs
