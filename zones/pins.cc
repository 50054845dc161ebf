#include "zones/pins.h"

#include "base/units.h"

namespace epsfs {
namespace {

constexpr uint64_t kGroupInodes = 64;
constexpr uint64_t kPinWordBytes = 24;  // A key and a word, in a B-tree that is two thirds full.

uint64_t GroupOf(InodeNumber number) { return RoundDown(Raw(number), kGroupInodes); }
// The inode's bit in each word of its group.
uint64_t BitOf(InodeNumber number) { return uint64_t{1} << (Raw(number) % kGroupInodes); }

// Calls `visit` with the position of each digit of the group, and with the word for that digit.
void ForEachDigit(auto& words, uint64_t group, const auto& visit) {
  for (auto at = words.find(group); at != words.end() && at->first < group + kGroupInodes; ++at) {
    visit(at->first - group, at->second);
  }
}

}  // namespace

uint64_t PinCounts::CountOf(InodeNumber number) const {
  uint64_t count = 0;
  ForEachDigit(words_, GroupOf(number), [&](uint64_t digit, uint64_t word) {
    if ((word & BitOf(number)) != 0) count |= uint64_t{1} << digit;
  });
  return count;
}

// Adding 1 sets the lowest digit that is 0, and clears the digits below it.
void PinCounts::Add(InodeNumber number) {
  const uint64_t bit = BitOf(number);
  const uint64_t group = GroupOf(number);
  uint64_t key = group;
  auto at = words_.lower_bound(key);
  for (; at != words_.end() && at->first == key && (at->second & bit) != 0; ++at) ++key;
  at = words_.try_emplace(at, key, 0);
  at->second |= bit;
  while (at->first != group) {
    --at;
    at->second &= ~bit;
  }
}

bool PinCounts::Remove(InodeNumber number, uint64_t pins) noexcept {
  const uint64_t before = CountOf(number);
  if (before == 0) return false;
  const uint64_t after = SaturatingSub(before, pins);
  ForEachDigit(words_, GroupOf(number), [&](uint64_t digit, uint64_t& word) {
    if ((((before ^ after) >> digit) & 1U) != 0) word ^= BitOf(number);
  });
  Shorten(GroupOf(number));
  return after == 0;
}

void PinCounts::RemoveFrom(InodeNumber first) noexcept {
  const uint64_t group = GroupOf(first);
  words_.erase(words_.lower_bound(group + kGroupInodes), words_.end());
  ForEachDigit(words_, group, [&](uint64_t, uint64_t& word) { word &= BitOf(first) - 1; });
  Shorten(group);
}

void PinCounts::Shorten(uint64_t group) noexcept {
  for (auto at = words_.lower_bound(group + kGroupInodes); at != words_.begin();
       at = words_.erase(at)) {
    --at;
    if (at->first < group || at->second != 0) return;
  }
}

uint64_t PinCounts::memory_bytes() const { return words_.size() * kPinWordBytes; }

}  // namespace epsfs
