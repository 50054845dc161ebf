#include "storage/space/allocator.h"

#include <new>

#include "base/error.h"

namespace epsfs {

Allocator::Allocator(const Geometry& geometry)
    : large_hole_bytes_(4 * geometry.node_bytes), area_{.offset = geometry.segments_begin()} {
  Extend(geometry.segments_end());
}

void Allocator::IndexHole(Extent hole) {
  const Extent blocks = hole.Inner();
  if (blocks.bytes == 0) return;
  free_bytes_ += blocks.bytes;
  holes_by_size_.emplace(blocks.bytes, blocks.offset);
  if (blocks.bytes >= large_hole_bytes_) large_holes_.insert(blocks);
}

void Allocator::UnindexHole(Extent hole) {
  const Extent blocks = hole.Inner();
  if (blocks.bytes == 0) return;
  free_bytes_ -= blocks.bytes;
  holes_by_size_.erase({blocks.bytes, blocks.offset});
  large_holes_.erase(blocks);
}

void Allocator::RequireNotTorn() const {
  if (torn_) throw std::bad_alloc();
}

void Allocator::Take(Extent extent) {
  RequireNotTorn();
  const std::optional<Extent> hole = free_.Holding(extent.offset);
  if (!hole || hole->end() < extent.end()) {
    FailDamaged("{} bytes at {} are used twice, or lie outside the volume", extent.bytes,
                extent.offset);
  }
  torn_ = true;
  UnindexHole(*hole);
  free_.Remove(extent);
  discarded_.Remove(extent.Outer());
  IndexHole(Extent::Between(hole->offset, extent.offset));
  IndexHole(Extent::Between(extent.end(), hole->end()));
  torn_ = false;
}

void Allocator::Claim(Extent extent) {
  const Lock lock(mutex_);
  Take(extent);
}

void Allocator::ClaimWhatIsFree(Extent extent) {
  const Lock lock(mutex_);
  Extents parts;
  free_.ForEachIn(extent, [&](Extent part) { parts.push_back(part); });
  for (const Extent& part : parts) Take(part);
}

void Allocator::Free(Extent extent) noexcept {
  const Lock lock(mutex_);
  try {
    Give(extent);
  } catch (const std::bad_alloc&) {
    // The lists are now torn, which the next Allocate reports.
  }
}

void Allocator::Give(Extent extent) {
  if (extent.bytes == 0) return;
  RequireNotTorn();
  EPSFS_ASSERT(!free_.Overlaps(extent));
  torn_ = true;
  if (const auto before = free_.Holding(extent.offset - 1)) UnindexHole(*before);
  if (const auto after = free_.Holding(extent.end())) UnindexHole(*after);
  IndexHole(free_.Add(extent));
  torn_ = false;
}

// In order of preference: straight after the last write, a large hole, the tightest fit, and a part
// of what was asked for.
Extent Allocator::Choose(uint64_t bytes, Placement placement) const {
  if (placement == Placement::kMirror) {
    if (!large_holes_.empty() && large_holes_.rbegin()->bytes >= bytes) {
      return {.offset = large_holes_.rbegin()->end() - bytes, .bytes = bytes};
    }
  } else {
    const Extent next{.offset = next_offset_, .bytes = bytes};
    if (free_.Covers(next)) return next;
    if (!large_holes_.empty() && large_holes_.begin()->bytes >= bytes) {
      return {.offset = large_holes_.begin()->offset, .bytes = bytes};
    }
  }
  auto fit = holes_by_size_.lower_bound({bytes, 0});
  if (fit == holes_by_size_.end()) --fit;
  const auto [hole_bytes, offset] = *fit;
  bytes = std::min(bytes, hole_bytes);
  return {.offset = placement == Placement::kMirror ? offset + hole_bytes - bytes : offset,
          .bytes = bytes};
}

Extents Allocator::Allocate(uint64_t bytes, Placement placement, Reservation& reservation) {
  bytes = RoundUp(bytes, kBlockBytes);
  const Lock lock(mutex_);
  RequireNotTorn();
  if (bytes > free_bytes_) Fail(ENOSPC, "no room for {} bytes: {} are free", bytes, free_bytes_);
  const uint64_t promised_bytes = std::min(bytes, reservation.bytes_);
  reservation.bytes_ -= promised_bytes;
  reserved_bytes_ -= promised_bytes;

  Extents extents;
  while (bytes > 0) {
    const Extent extent = Choose(bytes, placement);
    Take(extent);
    extents.push_back(extent);
    bytes -= extent.bytes;
    if (placement == Placement::kPrimary) next_offset_ = extent.end();
  }
  return extents;
}

void Allocator::Rewind() {
  const Lock lock(mutex_);
  if (!large_holes_.empty()) next_offset_ = std::min(next_offset_, large_holes_.begin()->offset);
}

void Allocator::Extend(uint64_t segments_end) {
  const Lock lock(mutex_);
  const Extent added = Extent::Between(area_.end(), segments_end);
  area_.bytes += added.bytes;
  Give(added);
}

Extent Allocator::LendForDiscard(Extent bounds, uint64_t most_bytes, uint64_t keep_bytes) {
  const Lock lock(mutex_);
  most_bytes = std::min(most_bytes, SaturatingSub(free_bytes_, reserved_bytes_ + keep_bytes));
  for (uint64_t from = bounds.offset; const std::optional<Extent> hole = free_.From(from);) {
    if (hole->offset >= bounds.end()) break;
    Extent blocks = Extent::Between(hole->offset, std::min(hole->end(), bounds.end())).Inner();
    const Extent done = discarded_.From(blocks.offset).value_or(Extent{.offset = area_.end()});
    if (blocks.bytes != 0 && done.offset > blocks.offset) {
      blocks.bytes =
          std::min({blocks.bytes, done.offset - blocks.offset, RoundDown(most_bytes, kBlockBytes)});
      if (blocks.bytes != 0) Take(blocks);
      return blocks;
    }
    from = blocks.bytes == 0 ? hole->end() : done.end();
  }
  return {};
}

void Allocator::ReturnDiscarded(Extent extent) {
  const Lock lock(mutex_);
  Give(extent);
  discarded_.Add(extent);
}

bool Allocator::IsFree(Extent extent) const {
  const Lock lock(mutex_);
  return free_.Covers(extent);
}

uint64_t Allocator::total_bytes() const {
  const Lock lock(mutex_);
  return area_.bytes;
}

uint64_t Allocator::available_bytes() const {
  const Lock lock(mutex_);
  return SaturatingSub(free_bytes_, reserved_bytes_);
}

bool Reservation::TryGrow(uint64_t bytes, uint64_t keep_bytes) {
  const Lock lock(allocator_.mutex_);
  if (allocator_.reserved_bytes_ + bytes + keep_bytes > allocator_.free_bytes_) return false;
  allocator_.reserved_bytes_ += bytes;
  bytes_ += bytes;
  return true;
}

void Reservation::Grow(uint64_t bytes) {
  const Lock lock(allocator_.mutex_);
  allocator_.reserved_bytes_ += bytes;
  bytes_ += bytes;
}

void Reservation::Shrink(uint64_t bytes) {
  const Lock lock(allocator_.mutex_);
  bytes = std::min(bytes, bytes_);
  allocator_.reserved_bytes_ -= bytes;
  bytes_ -= bytes;
}

}  // namespace epsfs
