// Remembers which holes the kernel may have in its page cache.
//
// A program can store to a cached page through a mapping, and the daemon hears of it only when the
// page is written back. Until then, what is a hole on the volume may be data to every program. A
// hole gets into the cache only by a READ, or by being punched beside bytes that stay, so the
// daemon does know which holes to doubt. For speed, it takes every block of zeros that is read for
// a hole.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string_view>
#include <unordered_map>

#include "base/mutex.h"
#include "storage/space/extent_set.h"
#include "zones/attributes.h"

namespace epsfs::fuse {

// Whether the bytes, a block or less, are all zeros.
bool IsBlank(std::string_view block);

// It may name blocks that are not cached, and never leaves out a hole that is. Thread-safe.
class CachedHoles {
 public:
  // Call it before the reply to a READ of `asked`, which gave `bytes`. True if any may be a hole.
  bool NoteRead(InodeNumber file, Extent asked, std::string_view bytes);
  // Call it before a hole is punched. The kernel keeps a page that the range covers only in part.
  void NoteEmptying(InodeNumber file, Extent range, uint64_t size_bytes);
  // Call these once the volume has made the change, and before the reply. The kernel then drops
  // the pages that lie wholly within the range, or past the size.
  void NoteEmptied(InodeNumber file, Extent range) noexcept;
  void NoteResized(InodeNumber file, uint64_t size_bytes) noexcept;
  // Call it after a FORGET. `still_known` says whether the kernel has the inode nonetheless.
  void NoteForgotten(InodeNumber file, const std::function<bool()>& still_known);

  // The first stretch of them that ends after `offset`, from there on.
  std::optional<Extent> From(InodeNumber file, uint64_t offset) const;
  // For st_blocks. tar takes a file with no blocks for one hole and never reads it, so a file that
  // may have data in the cache gets one block.
  uint64_t SectorsOf(const Attributes& attributes) const;

  // A search that gives up calls a block data. These let the next search agree with it.
  void AssumeData(InodeNumber file, uint64_t block_offset);
  bool IsAssumedData(InodeNumber file, uint64_t block_offset) const;

 private:
  struct File {
    ExtentSet holes;
    bool lost_track = false;  // Memory ran out in a change to `holes`, so every block is in doubt.
    size_t extents_at_most = 0;  // No fewer than `holes` has.
    uint64_t last_addition = 0;  // The value of `additions_` at the time.
    std::optional<uint64_t> assumed_data;
  };

  void Add(InodeNumber file, Extent extent);
  void Remove(InodeNumber file, Extent extent) noexcept;

  mutable Mutex mutex_;
  std::unordered_map<InodeNumber, File> files_ GUARDED_BY(mutex_);
  uint64_t additions_ GUARDED_BY(mutex_) = 0;
};

}  // namespace epsfs::fuse
