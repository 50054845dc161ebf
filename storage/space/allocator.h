// Hands out the volume's free space, and counts the reservations on it. The allocator is not
// stored: on opening, the free space is whatever the checkpoint and the log do not use.
//
// Space is freed by the byte and handed out in whole blocks, so a block that segments share is
// reused once they are all gone.
//
// If memory runs out in the middle of a change, the lists of free space may disagree. The allocator
// then hands out nothing more, and throws std::bad_alloc instead.
#pragma once

#include <absl/container/btree_set.h>

#include <atomic>
#include <boost/core/noncopyable.hpp>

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

  // Marks as used an extent that the volume already holds. Throws EIO unless the extent was free.
  void Claim(Extent extent);
  // Like Claim, but skips the parts that are in use. A repair expects such overlaps.
  void ClaimWhatIsFree(Extent extent);

  // Takes whole blocks, in as few extents as it can, and uses up that much of `reservation`. Throws
  // ENOSPC only if too few blocks are free: it ignores other reservations.
  Extents Allocate(uint64_t bytes, Placement placement, Reservation& reservation);
  void Free(Extent extent) noexcept;

  // Goes back to the first large hole (free extent), so that an image grows no more than it must.
  void Rewind();

  // Frees the space up to the new end of the segment area.
  void Extend(uint64_t segments_end);

  // Takes the first free blocks in `bounds` that have not been discarded since their last use: up
  // to `most_bytes`, while `keep_bytes` stay available. Returns an empty extent if there are none.
  Extent LendForDiscard(Extent bounds, uint64_t most_bytes, uint64_t keep_bytes);
  void ReturnDiscarded(Extent extent);

  // Space that fallocate has promised to files. The allocator only stores the number, for Reserves.
  void SetAside(uint64_t bytes) { set_aside_bytes_ = bytes; }
  uint64_t set_aside_bytes() const { return set_aside_bytes_; }

  bool IsFree(Extent extent) const;
  uint64_t total_bytes() const;
  // The bytes of the whole blocks that are free and not reserved.
  uint64_t available_bytes() const;

 private:
  friend class Reservation;

  Extent Choose(uint64_t bytes, Placement placement) const REQUIRES(mutex_);
  void RequireNotTorn() const REQUIRES(mutex_);
  void Give(Extent extent) REQUIRES(mutex_);
  void Take(Extent extent) REQUIRES(mutex_);
  void IndexHole(Extent hole) REQUIRES(mutex_);
  void UnindexHole(Extent hole) REQUIRES(mutex_);

  const uint64_t large_hole_bytes_;  // A hole of this size is worth a seek.
  std::atomic<uint64_t> set_aside_bytes_ = 0;
  mutable Mutex mutex_;
  ExtentSet free_ GUARDED_BY(mutex_);
  ExtentSet discarded_ GUARDED_BY(mutex_);  // The free blocks that the device has taken back.
  Extent area_ GUARDED_BY(mutex_);
  // The whole blocks of each hole, as (size, offset). The large holes are also kept by offset.
  absl::btree_set<std::pair<uint64_t, uint64_t>> holes_by_size_ GUARDED_BY(mutex_);
  absl::btree_set<Extent> large_holes_ GUARDED_BY(mutex_);
  uint64_t next_offset_ GUARDED_BY(mutex_) = 0;  // Where the last primary ended.
  uint64_t free_bytes_ GUARDED_BY(mutex_) = 0;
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
