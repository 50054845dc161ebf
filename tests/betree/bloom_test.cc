#include "betree/bloom.h"

#include <fmt/format.h>
#include <gtest/gtest.h>

namespace epsfs {
namespace {

TEST(BloomFilter, HoldsEveryKeyAndFewOthers) {
  const auto key_of = [](int number) { return fmt::format("{:05}", number); };
  std::vector<std::string> keys;
  for (int i = 0; i < 1000; ++i) keys.push_back(key_of(i));
  std::vector<Message> messages;
  for (const std::string& key : keys) messages.push_back({.key = key});
  const std::string filter = BuildBloomFilter(messages);
  int passed = 0;
  for (const std::string& key : keys) EXPECT_TRUE(BloomFilterMayHold(filter, key));
  for (int i = 1000; i < 11000; ++i) passed += BloomFilterMayHold(filter, key_of(i)) ? 1 : 0;
  EXPECT_LT(passed, 30);
}

}  // namespace
}  // namespace epsfs
