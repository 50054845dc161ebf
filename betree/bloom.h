// A Bloom filter over the keys of one segment, so that a point query can skip the segment.
//
// A key sets the bits (low + i * high) mod size, for i from 0 to 5, where low and high are the
// 32-bit halves of its checksum. Bit 0 is the least of the first byte.
#pragma once

#include <algorithm>
#include <span>
#include <string>
#include <string_view>

#include "betree/message.h"

namespace epsfs {

// Sixteen bits for each key let about one absent key in a thousand through, and a query may try a
// few dozen filters. A segment of file blocks has few keys and gets more bits, so that damage to it
// seldom fails the read of an unrelated block.
constexpr size_t BloomFilterBytes(size_t keys) {
  return std::max(2 * keys, std::min<size_t>(4 * keys, 64)) + 3;
}

std::string BuildBloomFilter(std::span<const Message> messages);

// An empty filter may hold any key.
bool BloomFilterMayHold(std::string_view filter, std::string_view key);

}  // namespace epsfs
