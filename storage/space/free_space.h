// The allocator's account of which blocks are free, and its choice of where to write. It does no
// I/O: where it needs a region's page, it names the region, and its caller passes the page to Load.
//
// Every block of the segment area is in one of three states:
//
//   listed   An extent of the last saved space map touches the block. Memory has no record of it.
//   held     In use, but not listed: by a segment that is newer than the map, by the manifest, the
//            catalog or a page of the map, or as retired space. Held space is recorded by the byte.
//   free     A *loaded* region has its holes in memory, and an *unloaded* one only their total.
//
// Only held space is ever freed, and it shares no block with listed space. So freeing needs no
// page, and the total of the free space is always exact. With a flat map, every region stays
// loaded.
//
// Free space is *proven* if its holes are in memory. The rest is of use only if a page can be read.
#pragma once

#include <absl/container/btree_set.h>

#include <deque>
#include <optional>
#include <variant>

#include "storage/space/space_layout.h"
#include "storage/space/space_page.h"
#include "storage/space/unloaded_regions.h"

namespace epsfs {

// Not thread-safe. After std::bad_alloc, the account must not be used. An Error changes nothing.
class FreeSpace {
 public:
  // The number of a region that must be loaded before the call is made again.
  struct NeedsRegion {
    uint64_t number = 0;
  };
  using Choice = std::variant<Extent, NeedsRegion>;
  struct Stats {
    uint64_t holes = 0;  // In memory now.
    uint64_t loads = 0;
    uint64_t unloads = 0;
  };

  // All of the segment area starts out free.
  explicit FreeSpace(const Geometry& geometry);
  // Takes a larger segment area and node size. The area's start may move only up to a cleared
  // fence.
  void Reshape(const Geometry& geometry);

  // Turns free blocks into listed blocks. Throws EIO unless they are free, in a loaded region.
  void Exclude(Extent blocks);
  // Turns free space into held space, as Allocator::Claim describes, and held space into free.
  void Hold(Extent extent);
  void Release(Extent extent, bool discarded = false);
  // Turns held space into listed space, and listed blocks into held. These throw EIO on a conflict.
  void List(Extent extent);
  void Unlist(Extent blocks);

  // The next place to write up to `bytes`. There must be free space. With `eager`, a region is
  // named if it would offer a better place, and otherwise only if no hole is in memory.
  Choice Choose(uint64_t bytes, Placement placement, bool eager) const;
  // Makes Choose go on from this offset, for primaries.
  void ContinueAt(uint64_t offset) { next_offset_ = offset; }
  void Rewind();
  // The first free blocks in `bounds` that are not discarded, or an empty extent.
  Choice FindUndiscarded(Extent bounds) const;

  void StartPaging(const SpaceLayout& layout) { layout_ = layout; }
  // Takes note of a region that has a page at opening. The region must still be wholly free.
  void AddUnloaded(uint64_t number, const RegionSummary& summary);
  // Takes note of a region's new page. `first` says that the region has never had one.
  void NotePage(uint64_t number, const RegionSummary& summary, bool first);
  // `used` is what the region's page lists. Throws EIO if any of that is held.
  void Load(uint64_t number, const SortedExtents& used);
  // Stops counting the free space of an unloaded region whose page cannot be read, until a Load of
  // that region succeeds. False if the region was written off already.
  bool WriteOff(uint64_t number);
  // Unloads the regions that were loaded first, until the rest fit in about `memory_bytes`.
  void UnloadDownTo(uint64_t memory_bytes);
  // Has UnloadDownTo leave more than this much proven space.
  void KeepProven(uint64_t bytes) { kept_bytes_ = bytes; }
  // A region to load for more proven space, unless all of the free space is proven.
  std::optional<NeedsRegion> NextToProve(Placement placement) const;

  // Stops counting and handing out the blocks below `end`, as Allocator::Fence describes.
  std::optional<NeedsRegion> Fence(uint64_t end);
  void LiftFence();
  bool IsFenceClear() const { return fenced_.bytes() == fence_ - area_.offset; }

  // Whether the extent lies in the segment area and none of it is held.
  bool CanHold(Extent extent) const {
    return extent.Within(area_) == extent && !held_.Overlaps(extent);
  }
  const ExtentSet& held() const { return held_; }
  const SpaceLayout& layout() const { return layout_; }
  Extent area() const { return area_; }
  uint64_t bytes() const { return holes_.bytes() + unloaded_.free_bytes(); }
  uint64_t proven_bytes() const { return holes_.bytes(); }
  uint64_t kept_bytes() const { return kept_bytes_; }
  const absl::btree_set<uint64_t>& written_off() const { return written_off_; }
  Stats stats() const {
    return {.holes = holes_.set().size(), .loads = loads_, .unloads = unloads_};
  }

 private:
  // The blocks of `extent`, itself not held, that it shares with no held space.
  Extent BlocksOfItsOwn(Extent extent) const;
  // Calls `visit` with each part of `blocks`, and with the number of its region if that is
  // unloaded.
  template <typename Visit>
  void ForEachPart(Extent blocks, const Visit& visit) const;
  void AddFree(Extent blocks, bool discarded);
  Extent UsableBoundsOf(uint64_t number) const {
    return layout_.BoundsOf(number).Within(Extent::Between(fence_, area_.end()));
  }
  void Unload(uint64_t number);

  Extent area_;
  SpaceLayout layout_;
  ExtentSet held_;
  HoleIndex holes_;      // Of the loaded regions, and of those that have never had a page.
  ExtentSet discarded_;  // The blocks of `holes_` that the device has taken back.
  UnloadedRegions unloaded_;
  std::deque<uint64_t> loaded_;  // The regions that could be unloaded, oldest first.
  uint64_t next_offset_ = 0;     // Where the last primary ended.
  uint64_t fence_;               // The start of the area, unless there is a fence.
  ExtentSet fenced_;             // The free blocks below the fence.
  absl::btree_set<uint64_t> written_off_;
  uint64_t kept_bytes_ = 0;
  // The free space of the oldest loaded region, if that region had to stay when last looked at.
  uint64_t oldest_bytes_ = 0;
  uint64_t holds_since_load_ = 0;
  uint64_t loads_ = 0;
  uint64_t unloads_ = 0;
};

}  // namespace epsfs
