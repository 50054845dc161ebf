// The volume's free space, and the promises made about it. It lives in memory only: on opening, it
// is whatever the checkpoint and the log do not use.
//
// Space is freed by the byte and handed out in whole blocks, so a block that segments share is
// reused once they are all gone.
//
// If memory runs out in the middle of a change, the lists of free space may disagree. The allocator
// then hands out nothing more, and throws std::bad_alloc instead.
#pragma once

#include <absl/container/btree_set.h>

#include <atomic>

#include "base/mutex.h"
#include "storage/geometry.h"
#include "storage/space/extent_set.h"

namespace epsfs {

class Reservation;

// Primaries fill the volume from its start and mirrors from its end, which keeps them far apart.
enum class Placement : uint8_t { kPrimary, kMirror };

// Thread-safe.
class Allocator {
 public:
  // All of the segment area starts out free.
  explicit Allocator(const Geometry& geometry);

  // Marks as used what the volume already holds. Throws EIO unless it was free.
  void Claim(Extent extent);
  // For a repair, to which an overlap is no news.
  void ClaimWhatIsFree(Extent extent);

  // Takes whole blocks, in as few extents as it can, and counts them against `reservation` as far
  // as that goes. Throws ENOSPC only if too few blocks are free, whatever has been promised.
  Extents Allocate(uint64_t bytes, Placement placement, Reservation& reservation);
  void Free(Extent extent) noexcept;

  // Starts again from the first large hole, so that an image file grows no further than it must.
  void Rewind();

  // Frees the space up to the new end of the segment area.
  void Extend(uint64_t segments_end);

  // Takes the first free blocks in `window` that have not been discarded since they were last
  // used: up to `most_bytes`, and no more than leaves `keep_bytes` available. Empty if none.
  Extent LendForDiscard(Extent window, uint64_t most_bytes, uint64_t keep_bytes);
  void ReturnDiscarded(Extent extent);

  // Space that the layers above have promised to later writes. It still counts as available.
  void SetAside(uint64_t bytes) { set_aside_bytes_ = bytes; }
  uint64_t set_aside_bytes() const { return set_aside_bytes_; }

  bool IsFree(Extent extent) const;
  uint64_t total_bytes() const;
  // In whole blocks, and promised to nobody.
  uint64_t available_bytes() const;

 private:
  friend class Reservation;

  Extent Choose(uint64_t bytes, Placement placement) const REQUIRES(mutex_);
  void RequireWhole() const REQUIRES(mutex_);
  void Give(Extent extent) REQUIRES(mutex_);
  void Take(Extent extent) REQUIRES(mutex_);
  void List(Extent hole) REQUIRES(mutex_);
  void Unlist(Extent hole) REQUIRES(mutex_);

  const uint64_t large_hole_bytes_;  // Enough to be worth a seek.
  std::atomic<uint64_t> set_aside_bytes_ = 0;
  mutable Mutex mutex_;
  ExtentSet free_ GUARDED_BY(mutex_);
  ExtentSet discarded_ GUARDED_BY(mutex_);  // Free blocks only.
  Extent area_ GUARDED_BY(mutex_);
  // The whole blocks of each free extent, as (size, offset); and the large ones again, in order.
  absl::btree_set<std::pair<uint64_t, uint64_t>> holes_by_size_ GUARDED_BY(mutex_);
  absl::btree_set<Extent> large_holes_ GUARDED_BY(mutex_);
  uint64_t next_offset_ GUARDED_BY(mutex_) = 0;  // Where the last primary ended.
  uint64_t free_bytes_ GUARDED_BY(mutex_) = 0;
  uint64_t reserved_bytes_ GUARDED_BY(mutex_) = 0;
  bool torn_ GUARDED_BY(mutex_) = false;  // A change to the lists was begun and not finished.
};

// A promise of space for writes to come. What is left of it lapses with it. Thread-safe.
class Reservation {
 public:
  explicit Reservation(Allocator& allocator) : allocator_(allocator) {}
  Reservation(const Reservation&) = delete;
  Reservation& operator=(const Reservation&) = delete;
  ~Reservation() { Shrink(UINT64_MAX); }

  // False, and no change, unless `keep_bytes` would still be available afterwards.
  bool TryGrow(uint64_t bytes, uint64_t keep_bytes);
  // For what was admitted earlier and cannot be refused now.
  void Grow(uint64_t bytes);
  void Shrink(uint64_t bytes);

 private:
  friend class Allocator;

  Allocator& allocator_;
  uint64_t bytes_ = 0;  // Guarded by the allocator's mutex.
};

}  // namespace epsfs
