// The writes and the bookkeeping of one checkpoint's changes to the trees. It never touches what
// the previous checkpoint uses: replaced segments are only listed, to be freed later.
#pragma once

#include <vector>

#include "betree/cache/cache.h"
#include "storage/space/space_map.h"

namespace epsfs {

// Not thread-safe. After any failure to write, it and the space map are of no further use.
class Revision {
 public:
  // What Afford allows always leaves `floor_bytes` available. Whatever was born by checkpoint
  // `kept` belongs to a snapshot too.
  Revision(const Medium& medium, Reservation& reservation, Cache& cache, SpaceMap& space_map,
           CheckpointNumber number, uint64_t floor_bytes, CheckpointNumber kept = {});

  // Whether dropping it would free nothing.
  bool IsKept(const Pointer& pointer) const { return pointer && pointer.birth <= kept_; }
  uint64_t set_aside_bytes() const { return set_aside_bytes_; }

  // Reserves space for optional work, if `spare_bytes` would be left above the floor.
  bool Afford(uint64_t bytes, uint64_t spare_bytes);

  // Makes a child a draft, so that it can change. False if there is no room to write it back.
  bool Open(Node& parent, size_t child, uint64_t spare_bytes);
  // Starts reading those of the children that `wanted` picks.
  void PrefetchChildren(const Node& parent, const std::function<bool(size_t child)>& wanted);
  std::vector<std::shared_ptr<const Segment>> Load(std::span<const SegmentRef* const> refs);

  // Takes a segment that was written elsewhere into the tree.
  void Adopt(Pointer& pointer);
  void Drop(Cache::Kind kind, const Pointer& pointer);

  // Writes the node's resident segments, side by side.
  void WriteSegments(Node& node, Copies copies);
  // Writes every draft below the crown, and then the crown.
  Pointer WriteNodes(Node& crown, Copies copies);

  SegmentWriter& writer() { return writer_; }
  const std::vector<Pointer>& dropped() const { return dropped_; }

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
  std::vector<Pointer> dropped_;
};

// The padding after a write, in both copies.
inline constexpr uint64_t kPaddingBytes = Times(Copies::kTwo, kBlockBytes);

}  // namespace epsfs
