#include "fs/cookies.h"

#include <xxhash.h>

#include <algorithm>

#include "base/memory.h"

namespace epsfs {
namespace {

constexpr unsigned kHashBits = 47;
constexpr uint64_t kSlotBytes = 48;  // A node and a bucket of the hash table.
// Enough for a whole reply to the kernel, which may resume from any entry of that reply.
constexpr uint64_t kLeastHalfBytes = 128 * kKiB;

}  // namespace

uint64_t CookieOf(std::string_view name) {
  const auto byte = [&](size_t i) -> uint64_t {
    return i < name.size() ? static_cast<uint8_t>(name[i]) : 0;
  };
  const uint64_t hash = XXH3_64bits(name.data(), name.size());
  return (((byte(0) << 8U) | byte(1)) << kHashBits) | (hash >> (64 - kHashBits));
}

std::string NamePrefixOf(uint64_t cookie) {
  std::string prefix{static_cast<char>(cookie >> (kHashBits + 8)),
                     static_cast<char>(cookie >> kHashBits)};
  if (prefix.back() == '\0') prefix.pop_back();
  return prefix;
}

std::optional<std::string> CookieTable::Find(InodeNumber directory, uint64_t cookie) const {
  if (auto name = listed_.Find({directory, cookie})) return name;
  return removed_.Find({directory, cookie});
}

void CookieTable::Recent::SetBudget(uint64_t memory_bytes) {
  half_bytes_ = std::max(kLeastHalfBytes, memory_bytes / 2);
}

void CookieTable::Recent::Add(Key key, std::string_view name) noexcept {
  if (young_.names.size() + (young_.offsets.size() * kSlotBytes) >= half_bytes_) {
    std::swap(young_, old_);
    young_.offsets.clear();
    young_.names.clear();
  }
  const size_t offset = young_.names.size();
  try {
    RetryAllocation([&] {
      young_.names.resize(offset + name.size() + 1);
      young_.offsets[key] = offset;
    });
    name.copy(&young_.names[offset], name.size());
  } catch (const std::bad_alloc&) {
    young_.names.resize(offset);
  }
}

std::optional<std::string> CookieTable::Recent::Find(Key key) const {
  for (const Half* half : {&young_, &old_}) {
    const auto found = half->offsets.find(key);
    if (found != half->offsets.end()) return &half->names[found->second];
  }
  return std::nullopt;
}

}  // namespace epsfs
