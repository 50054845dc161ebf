#include "storage/space/allocator.h"

#include <algorithm>
#include <new>

#include "base/error.h"

namespace epsfs {
namespace {

std::optional<FreeSpace::NeedsRegion> RegionThatTheLogNeeds(const FreeSpace& free) {
  if (free.proven_bytes() >= free.kept_bytes()) return std::nullopt;
  return free.NextToProve(Placement::kPrimary);
}

}  // namespace

template <typename Action>
auto Allocator::Change(const Action& change) {
  const Lock lock(mutex_);
  if (torn_) throw std::bad_alloc();
  try {
    return change(free_);
  } catch (const std::bad_alloc&) {
    torn_ = true;
    throw;
  }
}

template <typename Step>
void Allocator::ChangeWithLoads(const Step& step) {
  if (!Change(step)) return;
  const Lock lock(load_mutex_);  // Another thread may have loaded the region by now.
  while (const std::optional<NeedsRegion> region = Change(step)) Load(region->number);
}

void Allocator::Load(uint64_t region) {
  try {
    const auto found = pages_.find(region);
    if (found == pages_.end()) Fail(EIO, "a checkpoint has failed");
    SortedExtents used;
    if (const Pointer& page = found->second) {
      const Extent bounds = Change([&](FreeSpace& free) { return free.layout().BoundsOf(region); });
      used = DecodePage(ReadPages(*reader_, {&page, 1}).front(), bounds);
    }
    Change([&](FreeSpace& free) {
      free.Load(region, used);
      free.UnloadDownTo(memory_bytes_);
    });
  } catch (const Error& error) {
    if (!Change([&](FreeSpace& free) { return free.WriteOff(region); })) return;
    reader_->environment().Report("not using the free space of region {}: {}", region,
                                  error.what());
  }
}

bool Allocator::KeepForLog(uint64_t bytes) {
  const Lock lock(mutex_);
  free_.KeepProven(RoundUp(bytes, kBlockBytes));
  return torn_ || !RegionThatTheLogNeeds(free_);
}

void Allocator::LoadForLog() { ChangeWithLoads(RegionThatTheLogNeeds); }

void Allocator::RetryLostPages() {
  const auto next_from = [&](uint64_t first) {
    return Change([&](FreeSpace& free) -> std::optional<uint64_t> {
      const auto next = free.written_off().lower_bound(first);
      if (next == free.written_off().end()) return std::nullopt;
      return *next;
    });
  };
  if (!next_from(0)) return;
  const Lock lock(load_mutex_);
  for (auto region = next_from(0); region; region = next_from(*region + 1)) {
    Load(*region);
  }
}

std::string Allocator::DescribeLostPages() const {
  const Lock lock(mutex_);
  if (free_.written_off().empty()) return "";
  return fmt::format(", as the space map has lost {} of its pages: fsck.epsfs -pf makes a new map",
                     free_.written_off().size());
}

void Allocator::Exclude(Extent blocks) {
  Change([&](FreeSpace& free) { free.Exclude(blocks); });
}

void Allocator::StartPaging(SegmentReader& reader, const SpaceLayout& layout) {
  const Lock lock(load_mutex_);
  reader_ = &reader;
  Change([&](FreeSpace& free) { free.StartPaging(layout); });
}

void Allocator::AddUnloaded(uint64_t region, const RegionEntry& entry) {
  const Lock lock(load_mutex_);
  pages_.emplace_hint(pages_.end(), region, entry.page);
  Change([&](FreeSpace& free) { free.AddUnloaded(region, entry.summary); });
}

// No block becomes free or stops being free here, and no region can be loaded meanwhile. So other
// threads may go on between the steps, of which deleting a snapshot can make millions.
void Allocator::NoteSaved(const MapChange& change) {
  const Lock lock(load_mutex_);
  try {
    change.added.ForEachIn(
        kEverywhere, [&](Extent extent) { Change([&](FreeSpace& free) { free.List(extent); }); });
    // Segments that share a block are written together, and must join the map together.
    change.added.ForEachIn(kEverywhere, [&](Extent extent) {
      if (Change([&](FreeSpace& free) { return free.held().Overlaps(extent.Outer()); })) {
        FailDamaged("the segment at {} shares a block with one that no tree has", extent.offset);
      }
    });
    change.vacated.ForEachIn(
        kEverywhere, [&](Extent blocks) { Change([&](FreeSpace& free) { free.Unlist(blocks); }); });
    for (const std::pair<uint64_t, RegionEntry>& region : change.regions) {
      const bool first = pages_.insert_or_assign(region.first, region.second.page).second;
      Change([&](FreeSpace& free) {
        free.NotePage(region.first, region.second.summary, first);
        free.UnloadDownTo(memory_bytes_);
      });
    }
  } catch (...) {
    // The old pages no longer tell which blocks are listed, so loading one could free too much.
    pages_.clear();
    throw;
  }
}

void Allocator::Claim(Extent extent) {
  Change([&](FreeSpace& free) { free.Hold(extent); });
}

void Allocator::ClaimWhatIsFree(Extent extent) {
  Change([&](FreeSpace& free) {
    extent = extent.Within(free.area());
    const auto hold_up_to = [&](uint64_t end) {
      if (end > extent.offset) free.Hold(Extent::Between(extent.offset, end));
    };
    for (const Extent& held : free.held().PartsIn(extent)) {
      hold_up_to(held.offset);
      extent = Extent::Between(held.end(), extent.end());
    }
    hold_up_to(extent.end());
  });
}

bool Allocator::IsFree(Extent extent) const {
  const Lock lock(mutex_);
  return free_.CanHold(extent);
}

Extents Allocator::Allocate(uint64_t bytes, Placement placement, Reservation& reservation,
                            Purpose purpose) {
  bytes = RoundUp(bytes, kBlockBytes);
  std::optional<Extents> extents = TryAllocate(bytes, placement, reservation, purpose);
  if (!extents) {
    RetryLostPages();
    extents = TryAllocate(bytes, placement, reservation, purpose);
  }
  if (extents) return std::move(*extents);
  const uint64_t free_bytes = Change([](FreeSpace& free) { return free.bytes(); });
  Fail(ENOSPC, "no room for {} bytes: {} are free{}", bytes, free_bytes, DescribeLostPages());
}

std::optional<Extents> Allocator::TryAllocate(uint64_t bytes, Placement placement,
                                              Reservation& reservation, Purpose purpose) {
  Extents extents;
  constexpr int kMostEagerLoads = 4;
  int asked = 0;  // How often a region was asked for since the last extent was taken.
  const auto take = [&](FreeSpace& free) REQUIRES(mutex_) -> std::optional<NeedsRegion> {
    // If all of the free space is proven and no page is lost, the reservations protect the log.
    const bool in_doubt = free.proven_bytes() != free.bytes() || !free.written_off().empty();
    const uint64_t kept_bytes = in_doubt && purpose != Purpose::kLog ? free.kept_bytes() : 0;
    if (bytes + (free.written_off().empty() ? 0 : kept_bytes) > free.bytes()) return std::nullopt;
    for (; bytes > 0; asked = 0) {
      // Summaries are estimates, so after a few loads the best of what is in memory has to do.
      const bool eager = asked < kMostEagerLoads;
      const uint64_t spare_bytes =
          kept_bytes == 0 ? bytes : std::min(bytes, SaturatingSub(free.proven_bytes(), kept_bytes));
      if (spare_bytes == 0 || (eager && spare_bytes < bytes)) {
        ++asked;
        return free.NextToProve(placement);
      }
      const FreeSpace::Choice choice = free.Choose(spare_bytes, placement, eager);
      if (const auto* region = std::get_if<NeedsRegion>(&choice)) {
        ++asked;
        return *region;
      }
      const Extent extent = std::get<Extent>(choice);
      free.Hold(extent);
      if (!extents.empty() && extents.back().end() == extent.offset) {
        extents.back().bytes += extent.bytes;
      } else {
        extents.push_back(extent);
      }
      bytes -= extent.bytes;
      if (placement == Placement::kPrimary) free.ContinueAt(extent.end());
      const uint64_t promised_bytes = std::min(extent.bytes, reservation.bytes_);
      reservation.bytes_ -= promised_bytes;
      reserved_bytes_ -= promised_bytes;
    }
    return std::nullopt;
  };
  try {
    ChangeWithLoads(take);
  } catch (...) {
    for (const Extent& extent : extents) Free(extent);
    throw;
  }
  if (bytes == 0) return extents;
  for (const Extent& extent : extents) Free(extent);
  return std::nullopt;
}

void Allocator::Free(Extent extent) noexcept {
  try {
    Change([&](FreeSpace& free) {
      free.Release(extent);
      free.UnloadDownTo(memory_bytes_);
    });
  } catch (const std::bad_alloc&) {
    // The lists are now torn, which the next Allocate reports.
  }
}

void Allocator::Rewind() {
  const Lock lock(mutex_);
  if (!torn_) free_.Rewind();
}

void Allocator::Reshape(const Geometry& geometry) {
  Change([&](FreeSpace& free) { free.Reshape(geometry); });
}

void Allocator::Fence(uint64_t end) {
  ChangeWithLoads([&](FreeSpace& free) { return free.Fence(end); });
}

bool Allocator::IsFenceClear() const {
  const Lock lock(mutex_);
  return !torn_ && free_.IsFenceClear();
}

void Allocator::LiftFence() noexcept {
  try {
    Change([](FreeSpace& free) { free.LiftFence(); });
  } catch (const std::bad_alloc&) {
    // As in Free.
  }
}

Extent Allocator::LendForDiscard(Extent bounds, uint64_t most_bytes, uint64_t keep_bytes) {
  Extent blocks;
  ChangeWithLoads([&](FreeSpace& free) REQUIRES(mutex_) -> std::optional<NeedsRegion> {
    const FreeSpace::Choice found = free.FindUndiscarded(bounds);
    if (const auto* region = std::get_if<NeedsRegion>(&found)) {
      // Nothing before that region is wanted, and unloading must not make it seem so.
      bounds =
          bounds.Within(Extent::Between(free.layout().BoundsOf(region->number).offset, UINT64_MAX));
      return *region;
    }
    blocks = std::get<Extent>(found);
    const uint64_t spare_bytes = SaturatingSub(free.bytes(), reserved_bytes_ + keep_bytes);
    blocks.bytes = RoundDown(std::min({blocks.bytes, most_bytes, spare_bytes}), kBlockBytes);
    if (blocks.bytes != 0) free.Hold(blocks);
    return std::nullopt;
  });
  return blocks;
}

void Allocator::ReturnDiscarded(Extent extent) {
  Change([&](FreeSpace& free) { free.Release(extent, /*discarded=*/true); });
}

uint64_t Allocator::total_bytes() const {
  const Lock lock(mutex_);
  return free_.area().bytes;
}

uint64_t Allocator::available_bytes() const {
  const Lock lock(mutex_);
  return SaturatingSub(free_.bytes(), reserved_bytes_);
}

FreeSpace::Stats Allocator::stats() const {
  const Lock lock(mutex_);
  return free_.stats();
}

bool Reservation::TryGrow(uint64_t bytes, uint64_t keep_bytes) {
  const Lock lock(allocator_.mutex_);
  if (allocator_.reserved_bytes_ + bytes + keep_bytes > allocator_.free_.bytes()) return false;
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
