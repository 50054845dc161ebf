#include "storage/space/extent_set.h"

#include "base/ranges.h"

namespace epsfs {

Extent ExtentSet::Add(Extent extent) {
  uint64_t begin = extent.offset;
  uint64_t end = extent.end();
  auto it = starts_.lower_bound(begin);
  while (it != starts_.end() && it->second <= end) {
    begin = std::min(begin, it->second);
    end = std::max(end, it->first);
    it = starts_.erase(it);
  }
  starts_.emplace_hint(it, end, begin);
  return Extent::Between(begin, end);
}

void ExtentSet::Remove(Extent extent) {
  auto it = starts_.upper_bound(extent.offset);
  while (it != starts_.end() && it->second < extent.end()) {
    const auto [end, begin] = *it;
    starts_.erase(it);
    if (begin < extent.offset) starts_.emplace(extent.offset, begin);
    if (end > extent.end()) starts_.emplace(end, extent.end());
    it = starts_.upper_bound(extent.offset);
  }
}

bool ExtentSet::AddIfNew(const Pointer& pointer) {
  if (Covers(pointer.primary.front())) return false;
  pointer.ForEachExtent([&](Extent extent) { Add(extent); });
  return true;
}

std::optional<Extent> ExtentSet::Holding(uint64_t offset) const {
  const auto it = starts_.upper_bound(offset);
  if (it == starts_.end() || it->second > offset) return std::nullopt;
  return Extent::Between(it->second, it->first);
}

std::optional<Extent> ExtentSet::From(uint64_t offset) const {
  const auto it = starts_.upper_bound(offset);
  if (it == starts_.end()) return std::nullopt;
  return Extent::Between(std::max(it->second, offset), it->first);
}

bool ExtentSet::Covers(Extent extent) const {
  const std::optional<Extent> holder = Holding(extent.offset);
  return holder && holder->end() >= extent.end();
}

bool ExtentSet::Overlaps(Extent extent) const {
  const auto it = starts_.upper_bound(extent.offset);
  return it != starts_.end() && it->second < extent.end();
}

std::vector<Extent> ExtentSet::PartsIn(Extent bounds) const {
  std::vector<Extent> parts;
  if (bounds.bytes != 0) ForEachIn(bounds, [&](Extent part) { parts.push_back(part); });
  return parts;
}

uint64_t ExtentSet::bytes() const {
  return Sum(starts_, [](const auto& extent) { return extent.first - extent.second; });
}

}  // namespace epsfs
