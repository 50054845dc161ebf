#include "tests/support/seeds.h"

#include <fmt/format.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <bit>
#include <cstdlib>
#include <cstring>
#include <optional>

namespace epsfs {
namespace {

std::optional<uint64_t> NumberFromEnvironment(const char* name) {
  const char* text = std::getenv(name);  // NOLINT(concurrency-mt-unsafe)
  if (text == nullptr) return std::nullopt;
  return std::stoull(text);
}

}  // namespace

uint64_t Random::Skewed(uint64_t most) {
  const uint64_t bits = Between(0, std::bit_width(most));
  const uint64_t limit = bits >= 63 ? most : std::min(most, uint64_t{1} << bits);
  return limit == UINT64_MAX ? Next() : Between(0, limit);
}

std::string Random::Bytes(size_t size) {
  std::string bytes(size, '\0');
  for (size_t at = 0; at < size; at += sizeof(uint64_t)) {
    const uint64_t word = Next();
    std::memcpy(&bytes[at], &word, std::min(sizeof word, size - at));
  }
  return bytes;
}

void ForEachSeed(uint64_t usual_count, const std::function<void(uint64_t seed)>& body) {
  const uint64_t first = NumberFromEnvironment("EPSFS_SEED").value_or(1);
  const uint64_t count =
      NumberFromEnvironment("EPSFS_SEEDS").value_or(ReplayingOneSeed() ? 1 : usual_count);
  for (uint64_t seed = first; seed < first + count && !testing::Test::HasFailure(); ++seed) {
    // Printed first, in case the program does not survive it.
    fmt::print(stderr, "EPSFS_SEED={}\n", seed);
    SCOPED_TRACE(fmt::format("EPSFS_SEED={}", seed));
    body(seed);
  }
}

bool ReplayingOneSeed() { return NumberFromEnvironment("EPSFS_SEED").has_value(); }

}  // namespace epsfs
