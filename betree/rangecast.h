// A rangecast deletes every key in a range (the paper's section 5). Rangecasts is a set of them.
//
//   varint count, each: key begin, key end; every key coded against the one before
#pragma once

#include <absl/container/btree_map.h>

#include <string>
#include <string_view>

#include "base/codec.h"
#include "betree/key_range.h"

namespace epsfs {

// The ranges neither overlap nor touch: Add merges any that would. Every lookup takes logarithmic
// time. Not thread-safe.
class Rangecasts {
 public:
  static Rangecasts Decode(Decoder& in);
  void Encode(Encoder& out) const;

  // Returns how many earlier ranges the new one covers. If it throws, the set is unchanged.
  size_t Add(std::string_view begin, std::string_view end);
  // Adds the parts of `other` that lie from `begin` up to `end`.
  size_t AddClipped(const Rangecasts& other, std::string_view begin = "",
                    std::string_view end = kEndOfKeys);

  // Returns the end of the range that holds `key`, or null if none does.
  const std::string* EndOfRangeHolding(std::string_view key) const;
  // Whether the set has all, or any, of the keys from `first` to `last`, both included.
  bool Covers(std::string_view first, std::string_view last) const;
  bool Touches(std::string_view first, std::string_view last) const;

  // Visits the ranges that end after `key`, in order, until `visit(begin, end)` returns false.
  void VisitFrom(std::string_view key, const auto& visit) const {
    auto it = begins_.upper_bound(key);
    while (it != begins_.end() &&
           visit(std::string_view(it->second), std::string_view(it->first))) {
      ++it;
    }
  }

  bool empty() const { return begins_.empty(); }
  friend bool operator==(const Rangecasts&, const Rangecasts&) = default;
  size_t size() const { return begins_.size(); }
  // An upper bound on what Encode appends for the ranges.
  uint64_t encoded_bytes() const { return encoded_bytes_; }

 private:
  absl::btree_map<std::string, std::string, std::less<>> begins_;  // Maps each end to its begin.
  uint64_t encoded_bytes_ = 0;
};

}  // namespace epsfs
