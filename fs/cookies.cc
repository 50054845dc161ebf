#include "fs/cookies.h"

#include <xxhash.h>

#include <algorithm>
#include <cstring>
#include <utility>

#include "base/memory.h"

namespace epsfs {
namespace {

constexpr unsigned kHashBits = 47;
constexpr uint64_t kDirectoryBytes = 80;                // A node and a bucket of the hash table.
constexpr size_t kTrailerBytes = sizeof(uint64_t) + 1;  // What follows each name in a list.
static_assert(kMaxNameBytes <= UINT8_MAX);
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
  if (auto name = listed_.Find(directory, cookie)) return name;
  return removed_.Find(directory, cookie);
}

void CookieTable::Recent::SetBudget(uint64_t memory_bytes) {
  half_bytes_ = std::max(kLeastHalfBytes, memory_bytes / 2);
}

void CookieTable::Recent::Add(InodeNumber directory, uint64_t cookie,
                              std::string_view name) noexcept {
  if (young_.bytes >= half_bytes_) {
    std::swap(young_, old_);
    young_.lists.clear();
    young_.bytes = 0;
  }
  try {
    RetryAllocation([&] {
      const auto [entry, is_new] = young_.lists.try_emplace(directory);
      if (is_new) young_.bytes += kDirectoryBytes;
      std::string& list = entry->second;
      const size_t offset = list.size();
      const size_t capacity = list.capacity();
      list.resize(offset + name.size() + kTrailerBytes);
      young_.bytes += list.capacity() - capacity;
      name.copy(&list[offset], name.size());
      std::memcpy(&list[offset + name.size()], &cookie, sizeof cookie);
      list.back() = static_cast<char>(name.size());
    });
  } catch (const std::bad_alloc&) {
    // A listing can still resume, from the directory itself.
  }
}

std::optional<std::string> CookieTable::Recent::Find(InodeNumber directory, uint64_t cookie) const {
  for (const Half* half : {&young_, &old_}) {
    const auto found = half->lists.find(directory);
    if (found == half->lists.end()) continue;
    for (std::string_view list = found->second; !list.empty();) {
      const size_t name_end = list.size() - kTrailerBytes;
      const size_t name_begin = name_end - static_cast<uint8_t>(list.back());
      if (std::memcmp(&list[name_end], &cookie, sizeof cookie) == 0) {
        return std::string(list.substr(name_begin, name_end - name_begin));
      }
      list = list.substr(0, name_begin);
    }
  }
  return std::nullopt;
}

}  // namespace epsfs
