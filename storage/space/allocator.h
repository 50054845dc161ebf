// Hands out the volume's free space, and counts the reservations on it. The allocator is not
// stored: on opening, the free space is whatever the checkpoint and the log do not use.
//
// Space is freed by the byte and handed out in whole blocks, so a block that segments share is
// reused once they are all gone. free_space.h keeps the account.
//
// With a paged space map, only some regions have their holes in memory. Allocate, LendForDiscard,
// Fence, LoadForLog and RetryLostPages may then read a region's page, and NoteSaved may wait for
// such a read. No other call does or waits for I/O. If a page is lost, that is logged, and its
// region's space is not used until the page can be read again.
//
// A commit of the log must not depend on a page. So the space for the segments that it binds is
// kept in loaded regions, and allocations for any other purpose leave that space alone.
//
// If memory runs out in the middle of a change, the lists of free space may disagree. The allocator
// then hands out nothing more, and throws std::bad_alloc instead.
#pragma once

#include <absl/container/btree_map.h>

#include <atomic>
#include <boost/core/noncopyable.hpp>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "base/mutex.h"
#include "storage/geometry.h"
#include "storage/space/free_space.h"

namespace epsfs {

class Reservation;

// kLog is for the segments that must be written before the log can be committed.
enum class Purpose : uint8_t { kOther, kLog };

// Thread-safe.
class Allocator {
 public:
  // What a checkpoint has changed in the space map.
  struct MapChange {
    ExtentSet added;
    ExtentSet vacated;  // The blocks whose last listed extent was removed.
    std::vector<std::pair<uint64_t, RegionEntry>> regions;  // Empty for a flat map.
  };

  // All of the segment area starts out free.
  explicit Allocator(const Geometry& geometry) : free_(geometry) {}

  // SpaceMap makes these four calls. Exclude and AddUnloaded take listed space out of the free
  // space at opening, before any claim. The reader must outlive the allocator's last use.
  void Exclude(Extent blocks);
  void StartPaging(SegmentReader& reader, const SpaceLayout& layout);
  void AddUnloaded(uint64_t region, const RegionEntry& entry);
  // Vacated blocks stay in use until they are freed. The replaced pages are not read after this.
  void NoteSaved(const MapChange& change);

  // Marks as used an extent that the volume holds and the space map does not list. Throws EIO if
  // the extent is in use, though in a region that is not loaded that may come to light only later.
  void Claim(Extent extent);
  // These two are for a repair, whose allocator is given no space map, and which expects overlaps.
  void ClaimWhatIsFree(Extent extent);
  bool IsFree(Extent extent) const;

  // Takes whole blocks, in as few extents as it can, and uses up that much of `reservation`. Throws
  // ENOSPC only if too few blocks are free: it ignores other reservations. While a page is lost,
  // the space that is kept for the log is free only for that purpose.
  Extents Allocate(uint64_t bytes, Placement placement, Reservation& reservation,
                   Purpose purpose = Purpose::kOther);
  // Takes back space that was allocated, claimed or vacated, and that the map does not list.
  void Free(Extent extent) noexcept;

  // Sets how much space is kept for the log. False if LoadForLog must be called to get that much.
  bool KeepForLog(uint64_t bytes);
  // Loads regions until they have the space that is kept for the log, or all of the free space.
  void LoadForLog();
  // Reads the lost pages again, since the fault may have passed.
  void RetryLostPages();
  // What to append to a message that says that there is no room. Empty unless a page is lost.
  std::string DescribeLostPages() const;

  // Goes back to the first large hole (free extent), so that an image grows no more than it must.
  void Rewind();

  // Takes a geometry with more space or larger nodes. A longer log must end at a clear fence.
  void Reshape(const Geometry& geometry);
  // Keeps the space below `end` out of use: what is free now, and the rest as it is freed. The
  // fence is clear once all of that space is free. LiftFence gives the space back.
  void Fence(uint64_t end);
  bool IsFenceClear() const;
  void LiftFence() noexcept;

  // Takes the first free blocks in `bounds` that have not been discarded since their last use: up
  // to `most_bytes`, while `keep_bytes` stay available. Returns an empty extent if there are none.
  Extent LendForDiscard(Extent bounds, uint64_t most_bytes, uint64_t keep_bytes);
  void ReturnDiscarded(Extent extent);

  // Space that fallocate has promised to files. The allocator only stores the number, for Reserves.
  void SetAside(uint64_t bytes) { set_aside_bytes_ = bytes; }
  uint64_t set_aside_bytes() const { return set_aside_bytes_; }
  // The memory for the holes of loaded regions. The space map caches as many bytes of its pages.
  void SetMemory(uint64_t bytes) { memory_bytes_ = bytes; }
  uint64_t memory_bytes() const { return memory_bytes_; }

  uint64_t total_bytes() const;
  // The bytes of the whole blocks that are free and not reserved.
  uint64_t available_bytes() const;
  FreeSpace::Stats stats() const;

 private:
  friend class Reservation;
  using NeedsRegion = FreeSpace::NeedsRegion;

  // Runs `change` on `free_` under the lock, and notes it if memory runs out halfway.
  template <typename Action>
  auto Change(const Action& change) PASSES_LOCKS_ON;
  // Runs `step` as a Change, and again after loading each region that it asks for.
  template <typename Step>
  void ChangeWithLoads(const Step& step);
  void Load(uint64_t region) REQUIRES(load_mutex_);
  // Allocate, without a second try at lost pages. Returns nothing if there is no room.
  std::optional<Extents> TryAllocate(uint64_t bytes, Placement placement, Reservation& reservation,
                                     Purpose purpose);

  std::atomic<uint64_t> set_aside_bytes_ = 0;
  std::atomic<uint64_t> memory_bytes_ = kMiB;

  // Held while a page is read, so that the page is not replaced, and its space reused, meanwhile.
  Mutex load_mutex_;
  SegmentReader* reader_ GUARDED_BY(load_mutex_) = nullptr;
  absl::btree_map<uint64_t, Pointer> pages_ GUARDED_BY(load_mutex_);  // By the region's number.

  mutable Mutex mutex_;
  FreeSpace free_ GUARDED_BY(mutex_);
  uint64_t reserved_bytes_ GUARDED_BY(mutex_) = 0;
  bool torn_ GUARDED_BY(mutex_) = false;  // A change to the lists was begun and not finished.
};

// Space that is promised to later writes. The destructor gives back what is left. Thread-safe.
class Reservation : boost::noncopyable {
 public:
  explicit Reservation(Allocator& allocator) : allocator_(allocator) {}
  ~Reservation() { Shrink(UINT64_MAX); }

  // Returns false, and reserves nothing, unless `keep_bytes` would stay available.
  bool TryGrow(uint64_t bytes, uint64_t keep_bytes);
  // Never fails, even beyond the free space. It is for work that has been accepted already.
  void Grow(uint64_t bytes);
  void Shrink(uint64_t bytes);

 private:
  friend class Allocator;

  Allocator& allocator_;
  uint64_t bytes_ = 0;  // Guarded by the allocator's mutex.
};

}  // namespace epsfs
