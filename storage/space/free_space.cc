#include "storage/space/free_space.h"

#include <algorithm>
#include <utility>

#include "base/error.h"
#include "base/ranges.h"

namespace epsfs {
namespace {

// What a hole takes in all its indexes, and what a loaded region counts as besides its holes.
constexpr uint64_t kMemoryPerHole = 64;
constexpr uint64_t kMemoryPerRegion = kKiB;
// One for primaries and one for mirrors, however little memory there is.
constexpr size_t kLeastLoadedRegions = 2;
// A load costs as much as many small writes. So where there is no large hole, a region is loaded
// for a hole that is many times as long as any in memory, or now and then for one that is twice as
// long.
constexpr uint64_t kGainThatPaysForALoad = 16;
constexpr uint64_t kHoldsThatPayForALoad = 256;

uint64_t LargeHoleBytes(const Geometry& geometry) { return 4 * geometry.node_bytes; }

[[noreturn]] void FailNotFree(Extent extent) {
  FailDamaged("{} bytes at {} are used twice, or lie outside the volume", extent.bytes,
              extent.offset);
}

// The shortest extent that covers both.
Extent Spanning(Extent first, Extent second) {
  if (first.bytes == 0) return second;
  return Extent::Between(std::min(first.offset, second.offset),
                         std::max(first.end(), second.end()));
}

}  // namespace

FreeSpace::FreeSpace(const Geometry& geometry)
    : area_(Extent::Between(geometry.segments_begin(), geometry.segments_end())),
      layout_(SpaceLayout::Flat(geometry)),
      holes_(LargeHoleBytes(geometry)),
      unloaded_(LargeHoleBytes(geometry)),
      fence_(area_.offset) {
  holes_.Add(area_);
}

void FreeSpace::Reshape(const Geometry& geometry) {
  if (geometry.segments_begin() != area_.offset) {
    EPSFS_ASSERT(geometry.segments_begin() == fence_ && IsFenceClear());
    fenced_ = {};
  }
  const Extent added = Extent::Between(area_.end(), geometry.segments_end());
  area_ = Extent::Between(geometry.segments_begin(), geometry.segments_end());
  holes_.SetLargeBytes(LargeHoleBytes(geometry));
  unloaded_.SetLargeBytes(LargeHoleBytes(geometry));
  AddFree(added, /*discarded=*/false);
}

template <typename Visit>
void FreeSpace::ForEachPart(Extent blocks, const Visit& visit) const {
  while (blocks.bytes != 0) {
    Extent part = blocks;
    std::optional<uint64_t> unloaded;
    const auto next = unloaded_.all().lower_bound(blocks.offset / layout_.region_bytes);
    if (next != unloaded_.all().end()) {
      const Extent region = layout_.BoundsOf(next->first);
      if (region.offset <= blocks.offset) unloaded = next->first;
      part = blocks.Within(unloaded ? region : Extent::Between(0, region.offset));
    }
    visit(part, unloaded);
    blocks = Extent::Between(part.end(), blocks.end());
  }
}

Extent FreeSpace::BlocksOfItsOwn(Extent extent) const {
  const Extent blocks = extent.Outer();
  const auto shared_bytes = [&](uint64_t block) {
    return held_.Overlaps({.offset = block, .bytes = kBlockBytes}) ? kBlockBytes : 0;
  };
  return Extent::Between(blocks.offset + shared_bytes(blocks.offset),
                         blocks.end() - shared_bytes(blocks.end() - kBlockBytes));
}

void FreeSpace::AddFree(Extent blocks, bool discarded) {
  const Extent behind_fence = blocks.Within(Extent::Between(0, fence_));
  if (behind_fence.bytes != 0) fenced_.Add(behind_fence);
  ForEachPart(Extent::Between(std::max(blocks.offset, fence_), blocks.end()),
              [&](Extent part, std::optional<uint64_t> unloaded) {
                if (!unloaded) {
                  holes_.Add(part);
                  if (discarded) discarded_.Add(part);
                  return;
                }
                UnloadedRegion region = unloaded_.all().at(*unloaded);
                region.free_bytes += part.bytes;
                region.largest_hole_bytes = std::max(region.largest_hole_bytes, part.bytes);
                if (!discarded) region.undiscarded = Spanning(region.undiscarded, part);
                unloaded_.Put(*unloaded, region);
              });
}

void FreeSpace::Exclude(Extent blocks) {
  if (blocks.bytes != 0 && !holes_.set().Covers(blocks)) FailNotFree(blocks);
  holes_.Remove(blocks);
}

void FreeSpace::Hold(Extent extent) {
  if (!CanHold(extent)) FailNotFree(extent);
  const Extent blocks = BlocksOfItsOwn(extent);
  ForEachPart(blocks, [&](Extent part, std::optional<uint64_t> unloaded) {
    if (unloaded ? unloaded_.all().at(*unloaded).free_bytes < part.bytes
                 : !holes_.set().Covers(part)) {
      FailNotFree(extent);
    }
  });
  ForEachPart(blocks, [&](Extent part, std::optional<uint64_t> unloaded) {
    if (!unloaded) {
      holes_.Remove(part);
      discarded_.Remove(part);
      return;
    }
    UnloadedRegion region = unloaded_.all().at(*unloaded);
    region.free_bytes -= part.bytes;
    unloaded_.Put(*unloaded, region);
  });
  held_.Add(extent);
  ++holds_since_load_;
}

void FreeSpace::Release(Extent extent, bool discarded) {
  if (extent.bytes == 0) return;
  EPSFS_ASSERT(held_.Covers(extent));
  held_.Remove(extent);
  AddFree(BlocksOfItsOwn(extent), discarded);
}

void FreeSpace::List(Extent extent) {
  if (!held_.Covers(extent))
    FailDamaged("the space at {} is used but was never taken", extent.offset);
  held_.Remove(extent);
}

void FreeSpace::Unlist(Extent blocks) {
  if (!CanHold(blocks) || holes_.set().Overlaps(blocks)) FailNotFree(blocks);
  held_.Add(blocks);
}

FreeSpace::Choice FreeSpace::Choose(uint64_t bytes, Placement placement, bool eager) const {
  const Extent next{.offset = next_offset_, .bytes = bytes};
  if (placement == Placement::kPrimary && holes_.set().Covers(next)) return next;
  if (!eager && holes_.bytes() != 0) return holes_.Choose(bytes, placement);

  if (const auto region = unloaded_.NearestWithLargeHole(placement)) {
    const std::optional<Extent> loaded = holes_.NearestLarge(placement);
    const bool is_earlier = loaded && layout_.BoundsOf(*region).offset < loaded->offset;
    if (!loaded || is_earlier == (placement == Placement::kPrimary)) return NeedsRegion{*region};
  }
  const uint64_t gain = holds_since_load_ < kHoldsThatPayForALoad ? kGainThatPaysForALoad : 2;
  if (const uint64_t worthwhile_bytes = gain * holes_.largest_bytes(); worthwhile_bytes <= bytes) {
    const auto region = unloaded_.WithLargestHole(worthwhile_bytes);
    if (region) return NeedsRegion{*region};
  }
  return holes_.Choose(bytes, placement);
}

void FreeSpace::Rewind() {
  if (const auto hole = holes_.NearestLarge(Placement::kPrimary)) {
    next_offset_ = std::min(next_offset_, hole->offset);
  }
  if (const auto region = unloaded_.NearestWithLargeHole(Placement::kPrimary)) {
    next_offset_ = std::min(next_offset_, layout_.BoundsOf(*region).offset);
  }
}

FreeSpace::Choice FreeSpace::FindUndiscarded(Extent bounds) const {
  Extent found;
  for (uint64_t from = bounds.offset; found.bytes == 0 && from < bounds.end();) {
    const std::optional<Extent> hole = holes_.set().From(from);
    const uint64_t gap_end = hole ? std::min(hole->offset, bounds.end()) : bounds.end();
    for (auto it = unloaded_.all().lower_bound(from / layout_.region_bytes);
         it != unloaded_.all().end() && layout_.BoundsOf(it->first).offset < gap_end; ++it) {
      if (it->second.free_bytes != 0 && it->second.undiscarded.Within(bounds).bytes != 0) {
        return NeedsRegion{it->first};
      }
    }
    if (!hole) break;
    const Extent blocks = hole->Within(bounds).Inner();
    const Extent done = discarded_.From(blocks.offset).value_or(Extent{.offset = area_.end()});
    found = blocks.Within(Extent::Between(0, done.offset));
    from = blocks.bytes == 0 ? hole->end() : done.end();
  }
  return found;
}

void FreeSpace::AddUnloaded(uint64_t number, const RegionSummary& summary) {
  const Extent bounds = UsableBoundsOf(number);
  if (summary.occupied_bytes > bounds.bytes) FailNotFree(layout_.BoundsOf(number));
  Exclude(bounds);
  unloaded_.Put(number, {.free_bytes = bounds.bytes - summary.occupied_bytes,
                         .largest_hole_bytes = summary.largest_hole_bytes,
                         .undiscarded = bounds});
}

void FreeSpace::NotePage(uint64_t number, const RegionSummary& summary, bool first) {
  if (first) loaded_.push_back(number);
  const auto found = unloaded_.all().find(number);
  if (found == unloaded_.all().end()) return;
  UnloadedRegion region = found->second;
  region.largest_hole_bytes = summary.largest_hole_bytes;
  unloaded_.Put(number, region);
}

void FreeSpace::Load(uint64_t number, const SortedExtents& used) {
  const Extent bounds = UsableBoundsOf(number);
  ExtentSet holes;
  for (const Extent& hole : HolesBetween(used, bounds)) holes.Add(hole);
  const SortedExtents held = held_.PartsIn(bounds);
  for (const Extent& extent : held) {
    if (!holes.Covers(extent)) FailNotFree(extent);
  }
  for (const Extent& extent : held) holes.Remove(extent.Outer());

  const Extent undiscarded = unloaded_.all().at(number).undiscarded;
  unloaded_.Erase(number);
  written_off_.erase(number);
  holes.ForEachIn(kEverywhere, [&](Extent hole) {
    holes_.Add(hole);
    if (hole.Within(undiscarded) != hole) discarded_.Add(hole);
  });
  if (undiscarded.bytes != 0) discarded_.Remove(undiscarded);
  loaded_.push_back(number);
  ++loads_;
  holds_since_load_ = 0;
  oldest_bytes_ = 0;
}

bool FreeSpace::WriteOff(uint64_t number) {
  unloaded_.Put(number, {.undiscarded = unloaded_.all().at(number).undiscarded});
  return written_off_.insert(number).second;
}

std::optional<FreeSpace::NeedsRegion> FreeSpace::NextToProve(Placement placement) const {
  std::optional<uint64_t> region = unloaded_.NearestWithLargeHole(placement);
  if (!region) region = unloaded_.WithLargestHole(0);
  if (!region) return std::nullopt;
  return NeedsRegion{*region};
}

void FreeSpace::Unload(uint64_t number) {
  const Extent bounds = layout_.BoundsOf(number);
  UnloadedRegion region;
  for (const Extent& hole : holes_.set().PartsIn(bounds)) {
    holes_.Remove(hole);
    region.free_bytes += hole.bytes;
    region.largest_hole_bytes = std::max(region.largest_hole_bytes, hole.bytes);
    if (!discarded_.Covers(hole)) region.undiscarded = Spanning(region.undiscarded, hole);
  }
  discarded_.Remove(bounds);
  unloaded_.Put(number, region);
  ++unloads_;
}

void FreeSpace::UnloadDownTo(uint64_t memory_bytes) {
  while (loaded_.size() > kLeastLoadedRegions &&
         (holes_.set().size() * kMemoryPerHole) + (loaded_.size() * kMemoryPerRegion) >
             memory_bytes) {
    // Every Free comes here, so the last count is tried before the holes are counted again.
    if (proven_bytes() <= kept_bytes_ + oldest_bytes_) return;
    oldest_bytes_ = Sum(holes_.set().PartsIn(layout_.BoundsOf(loaded_.front())), &Extent::bytes);
    if (proven_bytes() <= kept_bytes_ + oldest_bytes_) return;
    oldest_bytes_ = 0;
    Unload(loaded_.front());
    loaded_.pop_front();
  }
}

// The fence moves up one region at a time, so that the regions need not all be loaded at once.
std::optional<FreeSpace::NeedsRegion> FreeSpace::Fence(uint64_t end) {
  while (fence_ < end) {
    const uint64_t number = fence_ / layout_.region_bytes;
    const auto unloaded = unloaded_.all().find(number);
    if (unloaded != unloaded_.all().end() && unloaded->second.free_bytes != 0) {
      return NeedsRegion{number};
    }
    const Extent step = Extent::Between(fence_, std::min(end, layout_.BoundsOf(number).end()));
    for (const Extent& hole : holes_.set().PartsIn(step)) {
      holes_.Remove(hole);
      fenced_.Add(hole);
    }
    discarded_.Remove(step);
    fence_ = step.end();
  }
  return std::nullopt;
}

void FreeSpace::LiftFence() {
  fence_ = area_.offset;
  std::exchange(fenced_, {}).ForEachIn(kEverywhere, [&](Extent hole) { AddFree(hole, false); });
}

}  // namespace epsfs
