#include "betree/rangecast.h"

#include <algorithm>

#include "betree/message.h"

namespace epsfs {
namespace {

uint64_t EncodedBytes(std::string_view begin, std::string_view end) {
  return begin.size() + end.size() + 8;
}

}  // namespace

size_t Rangecasts::Add(std::string_view begin, std::string_view end) {
  if (begin >= end) return 0;
  KeyRange whole{.begin = std::string(begin), .end = std::string(end)};
  size_t covered = 0;
  uint64_t merged_bytes = 0;
  const auto first = begins_.lower_bound(begin);
  auto last = first;
  for (; last != begins_.end() && last->second <= end; ++last) {
    if (begin <= last->second && last->first <= end) ++covered;
    if (last->second < whole.begin) whole.begin = last->second;
    if (last->first > whole.end) whole.end = last->first;
    merged_bytes += EncodedBytes(last->second, last->first);
  }
  const uint64_t whole_bytes = EncodedBytes(whole.begin, whole.end);
  const bool merges = first != last;
  // The insertion comes first, since only it can throw.
  const auto added = begins_.insert_or_assign(last, std::move(whole.end), std::move(whole.begin));
  if (merges) begins_.erase(begins_.lower_bound(added->second), added);
  encoded_bytes_ += whole_bytes - merged_bytes;
  return covered;
}

size_t Rangecasts::AddClipped(const Rangecasts& other, std::string_view begin,
                              std::string_view end) {
  size_t covered = 0;
  other.VisitFrom(begin, [&](std::string_view from, std::string_view to) {
    covered += Add(std::max(from, begin), std::min(to, end));
    return to < end;
  });
  return covered;
}

const std::string* Rangecasts::EndOfRangeHolding(std::string_view key) const {
  const auto it = begins_.upper_bound(key);
  return it != begins_.end() && it->second <= key ? &it->first : nullptr;
}

bool Rangecasts::Covers(std::string_view first, std::string_view last) const {
  const std::string* end = EndOfRangeHolding(first);
  return end != nullptr && last < *end;
}

bool Rangecasts::Touches(std::string_view first, std::string_view last) const {
  const auto it = begins_.upper_bound(first);
  return it != begins_.end() && it->second <= last;
}

void Rangecasts::Encode(Encoder& out) const {
  out.Varint(begins_.size());
  std::string_view previous;
  for (const auto& [end, begin] : begins_) {
    EncodeKey(begin, previous, out);
    EncodeKey(end, begin, out);
    previous = end;
  }
}

Rangecasts Rangecasts::Decode(Decoder& in) {
  Rangecasts casts;
  std::string key;
  for (size_t count = in.Count(); count > 0; --count) {
    DecodeKey(in, key);
    const std::string begin = key;
    in.Require(casts.empty() || casts.begins_.rbegin()->first < begin, "rangecasts overlap");
    DecodeKey(in, key);
    in.Require(begin < key, "a rangecast is empty");
    in.Expand((2 * sizeof(std::string)) + begin.size() + key.size());
    casts.Add(begin, key);
  }
  return casts;
}

}  // namespace epsfs
