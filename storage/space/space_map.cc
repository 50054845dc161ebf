#include "storage/space/space_map.h"

#include <algorithm>
#include <iterator>
#include <utility>

#include "base/error.h"

namespace epsfs {
namespace {

// Save writes its pages in batches, which end at either of these.
constexpr uint64_t kSavedBatchBytes = kMiB;
constexpr size_t kSavedBatchPages = 1024;

[[noreturn]] void FailUsedTwice(Extent extent) {
  FailDamaged("the space at {} is used twice: fsck.epsfs -pf checks the space map", extent.offset);
}

[[noreturn]] void FailMarkedFree(Extent extent) {
  FailDamaged("the space at {} is used but marked free: fsck.epsfs -pf corrects that",
              extent.offset);
}

SortedExtents WithAdded(const SortedExtents& used, const SortedExtents& added) {
  std::vector<Extent> both;
  both.reserve(used.size() + added.size());
  std::ranges::merge(used, added, std::back_inserter(both));
  SortedExtents joined;
  joined.reserve(both.size());
  for (const Extent& extent : both) {
    if (!joined.empty() && joined.back().end() > extent.offset) FailUsedTwice(extent);
    AppendExtent(joined, extent);
  }
  return joined;
}

SortedExtents WithRemoved(const SortedExtents& used, const SortedExtents& removed) {
  SortedExtents left;
  left.reserve(used.size() + removed.size());
  auto next = removed.begin();
  for (Extent rest : used) {
    for (; next != removed.end() && next->offset < rest.end(); ++next) {
      if (next->Within(rest) != *next) FailMarkedFree(*next);
      AppendExtent(left, Extent::Between(rest.offset, next->offset));
      rest = Extent::Between(next->end(), rest.end());
    }
    AppendExtent(left, rest);
  }
  if (next != removed.end()) FailMarkedFree(*next);
  return left;
}

// Appends the numbers of the regions that the extent touches, unless `regions` ends with them.
void AppendRegions(std::vector<uint64_t>& regions, Extent extent, const SpaceLayout& layout) {
  const uint64_t first = extent.offset / layout.region_bytes;
  for (uint64_t region = regions.empty() ? first : std::max(first, regions.back() + 1);
       layout.BoundsOf(region).offset < extent.end(); ++region) {
    regions.push_back(region);
  }
}

std::vector<uint64_t> RegionsOf(const ExtentSet& space, const SpaceLayout& layout) {
  std::vector<uint64_t> regions;
  space.ForEachIn(kEverywhere, [&](Extent extent) { AppendRegions(regions, extent, layout); });
  return regions;
}

std::vector<uint64_t> RegionsOf(const SpaceDirectory& directory) {
  std::vector<uint64_t> regions;
  for (const auto& [region, entry] : directory.entries()) regions.push_back(region);
  return regions;
}

}  // namespace

// Goes once through the pages of some regions, as the directory had them when the scan began, with
// only one batch of pages in memory.
class SpaceMap::Scan {
 public:
  Scan(SpaceMap& map, std::span<const uint64_t> regions) : map_(map) {
    const SpaceDirectory::Entries& entries = map.directory_.entries();
    for (const uint64_t region : regions) {
      const auto entry = entries.find(region);
      if (entry == entries.end()) continue;
      bounds_.push_back(map.directory_.layout().BoundsOf(region));
      pages_.push_back(entry->second.page);
    }
  }

  // The used extents within `bounds`, which must lie after the bounds of the last call.
  SortedExtents Take(Extent bounds) {
    SortedExtents used;
    while (next_extent_ < extents_.size() || DecodeNextPageBefore(bounds.end())) {
      const Extent extent = extents_[next_extent_];
      AppendExtent(used, extent.Within(bounds));
      if (extent.end() > bounds.end()) break;
      ++next_extent_;
    }
    return used;
  }

 private:
  // DecodePage returns one extent at least.
  bool DecodeNextPageBefore(uint64_t end) {
    if (next_page_ == pages_.size() || bounds_[next_page_].offset >= end) return false;
    if (next_raw_ == raws_.size()) {
      raws_ = map_.Fetch(FirstPagesOf(std::span(pages_).subspan(next_page_)));
      next_raw_ = 0;
    }
    extents_ = DecodePage(raws_[next_raw_++], bounds_[next_page_++]);
    next_extent_ = 0;
    return true;
  }

  SpaceMap& map_;
  std::vector<Pointer> pages_;
  std::vector<Extent> bounds_;  // Of each page's region.
  size_t next_page_ = 0;
  std::vector<std::string> raws_;
  size_t next_raw_ = 0;
  SortedExtents extents_;
  size_t next_extent_ = 0;
};

SpaceMap::SpaceMap(SpaceDirectory directory, SegmentReader& reader)
    : reader_(&reader), directory_(std::move(directory)), layout_(directory_.layout()) {}

template <typename Visit>
void SpaceMap::ForEachPage(const Visit& visit) {
  Scan scan(*this, RegionsOf(directory_));
  for (const auto& [region, entry] : directory_.entries()) {
    const Extent bounds = directory_.layout().BoundsOf(region);
    visit(entry, bounds, scan.Take(bounds));
  }
}

std::vector<std::string> SpaceMap::Fetch(std::span<const Pointer> pages) {
  std::vector<std::string> raws(pages.size());
  std::vector<Pointer> missing;
  for (size_t i = 0; i < pages.size(); ++i) {
    const auto cached = cache_.find(pages[i].address());
    if (cached != cache_.end()) {
      raws[i] = cached->second;
    } else {
      missing.push_back(pages[i]);
    }
  }
  std::vector<std::string> read = ReadPages(*reader_, missing);
  auto next = read.begin();
  for (size_t i = 0; i < pages.size(); ++i) {
    if (!raws[i].empty()) continue;
    raws[i] = std::move(*next++);
    Remember(pages[i], raws[i]);
  }
  return raws;
}

// A full cache is simply emptied: the few pages that every checkpoint changes are soon back.
void SpaceMap::Remember(const Pointer& page, const std::string& raw) {
  if (raw.size() > most_cached_bytes_) return;
  if (cached_bytes_ + raw.size() > most_cached_bytes_) {
    cache_.clear();
    cached_bytes_ = 0;
  }
  if (cache_.emplace(page.address(), raw).second) cached_bytes_ += raw.size();
}

void SpaceMap::Retire(const Pointer& page) {
  if (!page) return;
  if (const auto cached = cache_.extract(page.address())) cached_bytes_ -= cached.mapped().size();
  replaced_pages_.AddIfNew(page);
}

void SpaceMap::StartAllocator(Allocator& allocator) {
  most_cached_bytes_ = allocator.memory_bytes();
  if (layout_.paged()) {
    allocator.StartPaging(*reader_, layout_);
    for (const auto& [region, entry] : directory_.entries()) allocator.AddUnloaded(region, entry);
  } else {
    Extent blocks;  // Extents that share blocks are gathered, so that no block is excluded twice.
    ForEachPage([&](const RegionEntry&, Extent, const SortedExtents& used) {
      for (const Extent& extent : used) {
        if (extent.Outer().offset > blocks.end()) {
          allocator.Exclude(std::exchange(blocks, extent.Outer()));
        }
        blocks = Extent::Between(blocks.offset, extent.Outer().end());
      }
    });
    allocator.Exclude(blocks);
  }
  std::vector<Extent> own;
  for (const Pointer& page : directory_.pages()) {
    page.ForEachExtent([&](Extent extent) { own.push_back(extent); });
  }
  std::ranges::sort(own);  // Claims are several times as fast in order.
  for (const Extent& extent : own) allocator.Claim(extent);
}

void SpaceMap::Add(const Pointer& pointer) {
  pointer.ForEachExtent([&](Extent extent) {
    if (added_.Overlaps(extent)) FailUsedTwice(extent);
    added_.Add(extent);
  });
}

void SpaceMap::Remove(const Pointer& pointer) {
  pointer.ForEachExtent([&](Extent extent) { Remove(extent); });
}

void SpaceMap::Remove(Extent extent) {
  if (removed_.Overlaps(extent)) FailMarkedFree(extent);
  removed_.Add(extent);
}

void SpaceMap::RequireUsed(const ExtentSet& space) {
  Scan scan(*this, RegionsOf(space, directory_.layout()));
  space.ForEachIn(kEverywhere, [&](Extent extent) {
    if (removed_.Overlaps(extent) ||
        WithAdded(scan.Take(extent), added_.PartsIn(extent)) != SortedExtents{extent}) {
      FailMarkedFree(extent);
    }
  });
}

void SpaceMap::Rewrite(SpaceLayout layout) {
  layout_ = layout;
  rewriting_ = true;
}

std::vector<uint64_t> SpaceMap::ChangedRegions() const {
  ExtentSet changed = added_;
  removed_.ForEachIn(kEverywhere, [&](Extent extent) { changed.Add(extent); });
  if (rewriting_) {
    for (const auto& [region, entry] : directory_.entries()) {
      changed.Add(directory_.layout().BoundsOf(region).Within(reader_->segment_area()));
    }
  }
  return RegionsOf(changed, layout_);
}

SortedExtents SpaceMap::Merge(const SortedExtents& used, Extent region) {
  const SortedExtents removed = removed_.PartsIn(region);
  SortedExtents merged = WithRemoved(WithAdded(used, added_.PartsIn(region)), removed);
  // A block is vacated when the last extent that touches it is removed.
  const SortedExtents holes = HolesBetween(merged, region);
  auto hole = holes.begin();
  for (const Extent& extent : removed) {
    while (hole != holes.end() && hole->end() <= extent.offset) ++hole;
    if (hole == holes.end()) break;
    const Extent blocks = extent.Outer().Within(*hole);
    if (blocks.bytes != 0) saved_.vacated.Add(blocks);
  }
  return merged;
}

void SpaceMap::Save(SegmentWriter& writer, CheckpointNumber birth, Encoder& out) {
  // Free space is counted in whole blocks, so no block may lie in two regions.
  if (layout_.region_bytes % kBlockBytes != 0) {
    Rewrite({.region_bytes = RoundUp(layout_.region_bytes, kBlockBytes)});
  }
  saved_ = {};
  replaced_pages_ = {};
  const std::vector<uint64_t> regions = ChangedRegions();
  Scan scan(*this, rewriting_ ? RegionsOf(directory_) : regions);
  std::vector<Pointer> replaced;
  if (rewriting_) replaced = std::exchange(directory_, SpaceDirectory(layout_)).pages();

  std::vector<std::string> raws;
  std::vector<size_t> positions;  // Of each raw page's region in `saved_.regions`.
  uint64_t raw_bytes = 0;
  const auto write_batch = [&] {
    const std::vector<Pointer> pages = WritePages(writer, raws, birth);
    for (size_t i = 0; i < pages.size(); ++i) {
      Remember(pages[i], raws[i]);
      saved_.regions[positions[i]].second.page = pages[i];
    }
    raws.clear();
    positions.clear();
    raw_bytes = 0;
  };
  for (const uint64_t region : regions) {
    const Extent bounds = layout_.BoundsOf(region);
    const SortedExtents used = Merge(scan.Take(bounds), bounds);
    saved_.regions.emplace_back(region, RegionEntry{.summary = RegionSummary::Of(used, bounds)});
    if (used.empty()) continue;
    positions.push_back(saved_.regions.size() - 1);
    raws.push_back(EncodePage(used, bounds));
    raw_bytes += raws.back().size();
    if (raw_bytes >= kSavedBatchBytes || raws.size() == kSavedBatchPages) write_batch();
  }
  write_batch();

  for (const auto& [region, entry] : saved_.regions) Retire(directory_.Replace(region, entry));
  for (const Pointer& page : directory_.Save(writer, birth, out)) Retire(page);
  for (const Pointer& page : replaced) Retire(page);
  saved_.added = std::exchange(added_, {});
  removed_ = {};
  rewriting_ = false;
}

ExtentSet SpaceMap::HandOver(Allocator& allocator) {
  most_cached_bytes_ = allocator.memory_bytes();
  if (layout_.paged()) {
    allocator.StartPaging(*reader_, layout_);
  } else {
    saved_.regions.clear();
  }
  allocator.NoteSaved(saved_);
  ExtentSet unused = std::exchange(saved_, {}).vacated;
  std::exchange(replaced_pages_, {}).ForEachIn(kEverywhere, [&](Extent page) { unused.Add(page); });
  return unused;
}

uint64_t SpaceMap::Verify() {
  uint64_t bytes = 0;
  ForEachPage([&](const RegionEntry& entry, Extent bounds, const SortedExtents& used) {
    if (directory_.layout().paged() && RegionSummary::Of(used, bounds) != entry.summary) {
      FailDamaged("the region at {} is not as the space map's directory sums it up", bounds.offset);
    }
    bytes += Sum(used, &Extent::bytes);
  });
  return bytes;
}

ExtentSet SpaceMap::ReadAll() {
  ExtentSet all;
  ForEachPage([&](const RegionEntry&, Extent, const SortedExtents& used) {
    for (const Extent& extent : used) all.Add(extent);
  });
  return all;
}

}  // namespace epsfs
