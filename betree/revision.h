// A Revision writes one checkpoint's changes to the trees, and accounts for their space. It never
// overwrites what the previous checkpoint uses: replaced segments leave the map, and are freed
// later.
#pragma once

#include <vector>

#include "betree/cache/cache.h"
#include "storage/space/space_map.h"

namespace epsfs {

// Not thread-safe. After a failed write, neither the Revision nor the space map may be used.
class Revision {
 public:
  // `number` is the new checkpoint, and `kept` that of the newest snapshot. Afford always leaves
  // `floor_bytes` available.
  Revision(const Medium& medium, Reservation& reservation, Cache& cache, SpaceMap& space_map,
           CheckpointNumber number, uint64_t floor_bytes, CheckpointNumber kept = {})
      : reservation_(reservation),
        cache_(cache),
        space_map_(space_map),
        number_(number),
        floor_bytes_(floor_bytes),
        kept_(kept),
        set_aside_bytes_(medium.allocator.set_aside_bytes()),
        writer_(medium, reservation) {}

  // Whether a snapshot has the segment too, so that dropping it would free nothing.
  bool IsKept(const Pointer& pointer) const { return pointer && pointer.birth <= kept_; }
  CheckpointNumber kept() const { return kept_; }
  uint64_t set_aside_bytes() const { return set_aside_bytes_; }

  // Reserves space for optional work, if `spare_bytes` would be left above the floor.
  bool Afford(uint64_t bytes, uint64_t spare_bytes) {
    return reservation_.TryGrow(bytes, floor_bytes_ + spare_bytes);
  }

  // Makes a child a draft, so that it can change. False if there is no room to write it back.
  bool Open(Node& parent, size_t child, uint64_t spare_bytes);
  std::vector<std::shared_ptr<const Segment>> Load(std::span<const SegmentRef* const> refs);

  // Adopt adds a written segment to the space map, and sets its birth. Drop takes one out again.
  void Adopt(Pointer& pointer);
  void Drop(Cache::Kind kind, const Pointer& pointer);

  // Writes the node's resident segments, side by side.
  void WriteSegments(Node& node, Copies copies);
  // Writes every draft below the crown, and then the crown.
  Pointer WriteNodes(Node& crown, Copies copies);

  Cache& cache() { return cache_; }
  SegmentWriter& writer() { return writer_; }

 private:
  void WriteDrafts(Node& parent, Copies copies);

  Reservation& reservation_;
  Cache& cache_;
  SpaceMap& space_map_;
  const CheckpointNumber number_;
  const uint64_t floor_bytes_;
  const CheckpointNumber kept_;
  const uint64_t set_aside_bytes_;
  SegmentWriter writer_;
};

// The most that padding to whole blocks adds to one write, in both copies.
inline constexpr uint64_t kPaddingBytes = Times(Copies::kTwo, kBlockBytes);

}  // namespace epsfs
