#include "journal/checkpoint/losses.h"

#include <algorithm>

#include "betree/bloom.h"

namespace epsfs {
namespace {

constexpr uint64_t kMaxRangeBytes = 2 * kMiB;
// Ranges that have a Bloom filter are searched one by one, so they must be few and small.
constexpr size_t kMaxFiltered = 256;
constexpr uint64_t kMaxFilteredBytes = 16 * kKiB;

// Halves the number of ranges, by joining them in pairs.
Rangecasts Halve(const Rangecasts& ranges) {
  Rangecasts halved;
  std::string_view pair_begin;
  size_t count = 0;
  ranges.VisitFrom("", [&](std::string_view begin, std::string_view end) {
    if (count++ % 2 == 0) pair_begin = begin;
    halved.Add(pair_begin, end);
    return true;
  });
  return halved;
}

}  // namespace

void Losses::Add(Index index, const LostKeys& keys) {
  if (keys.ranges.empty()) return;
  OfIndex& lost = indexes_[index];
  if (keys.bloom_filter.empty() || lost.filtered.size() == kMaxFiltered ||
      keys.ranges.encoded_bytes() + keys.bloom_filter.size() > kMaxFilteredBytes) {
    lost.whole.AddClipped(keys.ranges);
  } else {
    lost.filtered.push_back({keys.ranges, std::string(keys.bloom_filter)});
  }
  lost.all.AddClipped(keys.ranges);
  while (lost.all.encoded_bytes() > kMaxRangeBytes) {
    lost.whole = lost.all = Halve(lost.all);
    lost.filtered.clear();
  }
}

// A Bloom filter knows only the old keys, so the ranges under the new prefix have no filter.
void Losses::FollowMove(Index index, std::string_view from, std::string_view to) {
  const KeyRange source = KeyRange::WithPrefix(from);
  const KeyRange target = KeyRange::WithPrefix(to);
  const auto renamed = [&](std::string_view key) {
    return std::string(to).append(key.substr(from.size()));
  };
  LostKeys moved;
  ranges(index).VisitFrom(from, [&](std::string_view begin, std::string_view end) {
    if (begin >= source.end) return false;
    KeyRange range{.begin = begin.starts_with(from) ? renamed(begin) : target.begin,
                   .end = end.starts_with(from) ? renamed(end) : target.end};
    if (std::max(range.begin.size(), range.end.size()) > kMaxKeyBytes) range = target;
    moved.ranges.Add(range.begin, range.end);
    return true;
  });
  Add(index, moved);
}

bool Losses::Includes(Index index, std::string_view key) const {
  const OfIndex& lost = indexes_[index];
  if (!lost.all.Covers(key, key)) return false;
  return lost.whole.Covers(key, key) ||
         std::ranges::any_of(lost.filtered, [&](const Filtered& one) {
           return one.ranges.Covers(key, key) && BloomFilterMayHold(one.bloom_filter, key);
         });
}

bool Losses::Touches(Index index, const KeyRange& range) const {
  bool touches = false;
  ranges(index).VisitFrom(range.begin, [&](std::string_view begin, std::string_view) {
    touches = !range.empty() && begin < range.end;
    return false;
  });
  return touches;
}

bool Losses::empty() const {
  return !history_cut_ &&
         std::ranges::all_of(indexes_, [](const OfIndex& lost) { return lost.all.empty(); });
}

void Losses::Encode(Encoder& out) const {
  out.Byte(history_cut_ ? 1 : 0);
  for (const OfIndex& lost : indexes_) {
    lost.whole.Encode(out);
    out.Varint(lost.filtered.size());
    for (const Filtered& one : lost.filtered) {
      one.ranges.Encode(out);
      out.String(one.bloom_filter);
    }
  }
}

Losses Losses::Decode(Decoder& in) {
  Losses losses;
  losses.history_cut_ = in.Varint(1) != 0;
  for (const Index index : kIndexes) {
    losses.Add(index, {.ranges = Rangecasts::Decode(in)});
    for (size_t count = in.Varint(kMaxFiltered); count > 0; --count) {
      losses.Add(index, {.ranges = Rangecasts::Decode(in), .bloom_filter = in.String()});
    }
  }
  return losses;
}

}  // namespace epsfs
