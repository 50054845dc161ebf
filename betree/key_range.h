// Keys, which are byte strings in memcmp order, and ranges of them.
#pragma once

#include <functional>
#include <string>
#include <string_view>

namespace epsfs {

inline constexpr size_t kMaxKeyBytes = 4096;
inline constexpr size_t kMaxValueBytes = 128 << 10;

// Sorts after every key: no key may start with this byte.
inline constexpr std::string_view kEndOfKeys = "\xff";

// The keys from `begin` up to, and not including, `end`.
struct KeyRange {
  static KeyRange All() { return {.begin = "", .end = std::string(kEndOfKeys)}; }

  // Every key that starts with `prefix`.
  static KeyRange WithPrefix(std::string_view prefix) {
    std::string end(prefix.substr(0, prefix.find_last_not_of('\xff') + 1));
    if (end.empty()) return All();
    end.back() = static_cast<char>(static_cast<unsigned char>(end.back()) + 1);
    return {.begin = std::string(prefix), .end = std::move(end)};
  }

  bool empty() const { return begin >= end; }
  bool Contains(std::string_view key) const { return begin <= key && key < end; }

  friend bool operator==(const KeyRange&, const KeyRange&) = default;

  std::string begin;
  std::string end;
};

// The first key that sorts after `key`.
inline std::string KeyAfter(std::string_view key) { return std::string(key) + '\0'; }

// Tests whether something is true of all keys from `first` to `last`, both included.
using KeySpanTest = std::function<bool(std::string_view first, std::string_view last)>;

}  // namespace epsfs
