// Remembers which holes of a file the kernel may have in its page cache: the "cached holes".
//
// A program can store to such a page through a mapping, and the daemon learns of that only when the
// page is written back. Until then the volume has a hole where every program sees data, so lseek
// and st_blocks must allow for cached holes. A hole enters the cache only through a READ, or when
// part of a cached page is punched. For speed, every block of zeros that is read counts as a hole.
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

// The record may include blocks that are not cached, but never omits a cached hole. Thread-safe.
class CachedHoles {
 public:
  // Call before replying to a READ of `asked` that gave `bytes`. Returns whether it noted any hole.
  bool NoteRead(InodeNumber file, Extent asked, std::string_view bytes);
  // Call before punching `range`. The kernel will keep any page that the range covers only in part.
  void NoteEmptying(InodeNumber file, Extent range, uint64_t size_bytes);
  // Call after a punch or a truncation, and before the reply. The kernel will then drop the pages
  // that lie wholly within the range, or past the new size.
  void NoteEmptied(InodeNumber file, Extent range) noexcept;
  void NoteResized(InodeNumber file, uint64_t size_bytes) noexcept;
  // Call after a FORGET. Drops the file's record, unless `still_known` says that the inode is
  // pinned.
  void NoteForgotten(InodeNumber file, const std::function<bool()>& still_known);

  // The first cached hole that ends after `offset`, cut so that it does not start before `offset`.
  std::optional<Extent> From(InodeNumber file, uint64_t offset) const;
  // The st_blocks to report. tar never reads a file that has no blocks, so such a file reports one
  // block if it has a cached hole.
  uint64_t SectorsOf(const Attributes& attributes) const;

  // A SEEK_DATA that gives up declares a block to be data. The next SEEK_HOLE must agree with that.
  void AssumeData(InodeNumber file, uint64_t block_offset);
  bool IsAssumedData(InodeNumber file, uint64_t block_offset) const;

 private:
  struct File {
    ExtentSet holes;
    bool lost_track = false;  // Memory ran out in a change to `holes`, so every block is in doubt.
    size_t extents_at_most = 0;  // An upper bound on the number of extents in `holes`.
    uint64_t last_addition = 0;  // What `additions_` was when `holes` last grew.
    std::optional<uint64_t> assumed_data;
  };

  void Add(InodeNumber file, Extent extent);
  void Remove(InodeNumber file, Extent extent) noexcept;

  mutable Mutex mutex_;
  std::unordered_map<InodeNumber, File> files_ GUARDED_BY(mutex_);
  uint64_t additions_ GUARDED_BY(mutex_) = 0;
};

}  // namespace epsfs::fuse
