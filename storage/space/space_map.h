// The space map lists the extents that a checkpoint uses, so that opening a volume need not walk
// its trees. It has a page for each region of the volume (space_page.h), under a directory
// (space_directory.h). The map leaves out its own pages, or it would have to say where it is about
// to be written.
//
// Memory holds the directory, the changes since the last checkpoint, and a bounded cache of pages.
// Add and Remove only note a change. Save merges the changes into the pages of their regions.
#pragma once

#include <string>
#include <unordered_map>
#include <vector>

#include "storage/space/extent_set.h"
#include "storage/space/space_directory.h"

namespace epsfs {

// Any call that reads pages throws EIO if one is lost. After Save has thrown, the map must not be
// used. Not thread-safe.
class SpaceMap {
 public:
  // The reader must outlive the map.
  SpaceMap(SpaceDirectory directory, SegmentReader& reader);
  // An empty map.
  SpaceMap(SpaceLayout layout, SegmentReader& reader) : SpaceMap(SpaceDirectory(layout), reader) {}

  // Tells a new allocator what the map and its pages use. Reads the pages only if the map is flat.
  void StartAllocator(Allocator& allocator);

  // Adding space that is used, or removing space that is free, throws EIO: here, or else in Save.
  void Add(const Pointer& pointer);
  void Remove(const Pointer& pointer);
  void Remove(Extent extent);
  // Throws EIO unless all of `space` could be removed. Changes nothing.
  void RequireUsed(const ExtentSet& space);
  // Whether Add has been given the segment since the last Save.
  bool WasAdded(const Pointer& pointer) const { return added_.Covers(pointer.primary.front()); }

  // Has the next Save write every page anew, in that layout. A paged map must keep its layout.
  void Rewrite(SpaceLayout layout);
  // Whether Save has any page to write or to drop.
  bool changed() const { return rewriting_ || !added_.empty() || !removed_.empty(); }
  // Writes the changed pages, and encodes the directory for the manifest.
  void Save(SegmentWriter& writer, CheckpointNumber birth, Encoder& out);
  // Tells the allocator of what was saved, which must have reached the device. Returns the space
  // that the saved map has no use for, which is to be freed once its checkpoint is durable.
  ExtentSet HandOver(Allocator& allocator);

  // Reads every page, and throws EIO if one is malformed or is not as the directory sums it up.
  // Returns the size of the space in use. This and ReadAll leave out changes that are not saved.
  uint64_t Verify();
  // Takes memory in proportion to the whole map.
  ExtentSet ReadAll();

  const SpaceDirectory& directory() const { return directory_; }
  // The layout in which the map will next be saved.
  const SpaceLayout& layout() const { return layout_; }

 private:
  class Scan;

  // The regions that Save has to write, in order.
  std::vector<uint64_t> ChangedRegions() const;
  // Applies the changes to `used`, the region's extents so far, and notes the blocks this vacates.
  SortedExtents Merge(const SortedExtents& used, Extent region);
  // Calls `visit` with the entry, the bounds and the extents of each region that has a page.
  template <typename Visit>
  void ForEachPage(const Visit& visit);
  // Returns the pages' raw bytes, from the cache or else from the device.
  std::vector<std::string> Fetch(std::span<const Pointer> pages);
  void Remember(const Pointer& page, const std::string& raw);
  void Retire(const Pointer& page);

  SegmentReader* reader_;
  SpaceDirectory directory_;
  SpaceLayout layout_;
  bool rewriting_ = false;

  // An extent that came and went since the last Save is in both sets.
  ExtentSet added_;
  ExtentSet removed_;
  // What Save leaves for HandOver.
  Allocator::MapChange saved_;
  ExtentSet replaced_pages_;

  std::unordered_map<uint64_t, std::string> cache_;  // Raw pages, by their address.
  uint64_t cached_bytes_ = 0;
  uint64_t most_cached_bytes_ = 0;  // As much as the allocator may use.
};

}  // namespace epsfs
