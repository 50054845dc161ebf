#include "betree/bloom.h"

#include <algorithm>
#include <array>

#include "storage/checksum.h"

namespace epsfs {
namespace {

std::array<uint64_t, 6> BitsOf(std::string_view key, size_t filter_bytes) {
  const uint64_t hash = Checksum(key);
  std::array<uint64_t, 6> bits{};
  uint64_t position = hash & UINT32_MAX;
  for (uint64_t& bit : bits) {
    bit = position % (8 * filter_bytes);
    position += hash >> 32U;
  }
  return bits;
}

}  // namespace

std::string BuildBloomFilter(std::span<const Message> messages) {
  std::string filter(BloomFilterBytes(messages.size()), '\0');
  for (const Message& message : messages) {
    for (const uint64_t bit : BitsOf(message.key, filter.size())) {
      filter[bit / 8] = static_cast<char>(static_cast<uint8_t>(filter[bit / 8]) | 1U << (bit % 8));
    }
  }
  return filter;
}

bool BloomFilterMayHold(std::string_view filter, std::string_view key) {
  return filter.empty() || std::ranges::all_of(BitsOf(key, filter.size()), [&](uint64_t bit) {
           return (static_cast<uint8_t>(filter[bit / 8]) & 1U << (bit % 8)) != 0;
         });
}

}  // namespace epsfs
