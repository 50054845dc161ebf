// The interval index of rangecast deletes (the paper's section 5).
//
//   varint count, each: key begin, key end; every key coded against the one before
#pragma once

#include <absl/container/btree_map.h>

#include <string>
#include <string_view>

#include "base/codec.h"
#include "betree/key_range.h"

namespace epsfs {

// A set of keys, as ranges that neither overlap nor touch: a wide rangecast swallows those it
// meets. Every lookup is logarithmic. Not thread-safe.
class Rangecasts {
 public:
  static Rangecasts Decode(Decoder& in);
  void Encode(Encoder& out) const;

  // Returns how many earlier ranges it covered. If it throws, the set is unchanged.
  size_t Add(std::string_view begin, std::string_view end);
  // Adds the parts of `other` that lie from `begin` up to `end`.
  size_t AddClipped(const Rangecasts& other, std::string_view begin = "",
                    std::string_view end = kEndOfKeys);

  // The end of the range that holds `key`, if one does.
  const std::string* EndOfRangeHolding(std::string_view key) const;
  // Both of these take the keys from `first` to `last`, inclusive.
  bool Covers(std::string_view first, std::string_view last) const;
  bool Touches(std::string_view first, std::string_view last) const;

  // Visits the ranges that end after `key`, in order, until `visit(begin, end)` returns false.
  template <typename Visit>
  void VisitFrom(std::string_view key, const Visit& visit) const {
    auto it = begins_.upper_bound(key);
    while (it != begins_.end() &&
           visit(std::string_view(it->second), std::string_view(it->first))) {
      ++it;
    }
  }

  bool empty() const { return begins_.empty(); }
  friend bool operator==(const Rangecasts&, const Rangecasts&) = default;
  size_t size() const { return begins_.size(); }
  // No less than what Encode appends for the ranges.
  uint64_t encoded_bytes() const { return encoded_bytes_; }

 private:
  absl::btree_map<std::string, std::string, std::less<>> begins_;  // Of each range, by its end.
  uint64_t encoded_bytes_ = 0;
};

}  // namespace epsfs
