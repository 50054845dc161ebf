#include "storage/space/hole_index.h"

#include "base/error.h"

namespace epsfs {

void HoleIndex::SetLargeBytes(uint64_t bytes) {
  large_bytes_ = bytes;
  large_.clear();
  for (auto it = by_size_.lower_bound({bytes, 0}); it != by_size_.end(); ++it) {
    large_.insert({.offset = it->second, .bytes = it->first});
  }
}

void HoleIndex::Index(Extent hole) {
  if (hole.bytes == 0) return;
  bytes_ += hole.bytes;
  by_size_.emplace(hole.bytes, hole.offset);
  if (hole.bytes >= large_bytes_) large_.insert(hole);
}

void HoleIndex::Unindex(Extent hole) {
  if (hole.bytes == 0) return;
  bytes_ -= hole.bytes;
  by_size_.erase({hole.bytes, hole.offset});
  if (hole.bytes >= large_bytes_) large_.erase(hole);
}

void HoleIndex::Add(Extent blocks) {
  if (blocks.bytes == 0) return;
  EPSFS_ASSERT(!holes_.Overlaps(blocks));
  const Extent hole = holes_.Add(blocks);
  Unindex(Extent::Between(hole.offset, blocks.offset));
  Unindex(Extent::Between(blocks.end(), hole.end()));
  Index(hole);
}

void HoleIndex::Remove(Extent blocks) {
  if (blocks.bytes == 0) return;
  const std::optional<Extent> hole = holes_.Holding(blocks.offset);
  EPSFS_ASSERT(hole && hole->end() >= blocks.end());
  Unindex(*hole);
  holes_.Remove(blocks);
  Index(Extent::Between(hole->offset, blocks.offset));
  Index(Extent::Between(blocks.end(), hole->end()));
}

std::optional<Extent> HoleIndex::NearestLarge(Placement placement) const {
  if (large_.empty()) return std::nullopt;
  return placement == Placement::kPrimary ? *large_.begin() : *large_.rbegin();
}

Extent HoleIndex::Choose(uint64_t bytes, Placement placement) const {
  Extent hole = NearestLarge(placement).value_or(Extent());
  if (hole.bytes < bytes) {
    auto fit = by_size_.lower_bound({bytes, 0});
    if (fit == by_size_.end()) --fit;
    hole = {.offset = fit->second, .bytes = fit->first};
  }
  bytes = std::min(bytes, hole.bytes);
  return {.offset = placement == Placement::kMirror ? hole.end() - bytes : hole.offset,
          .bytes = bytes};
}

}  // namespace epsfs
