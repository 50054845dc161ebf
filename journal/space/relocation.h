// Moves every segment that has a byte below some offset, so that the log can grow over that space.
//
// A node above a moved segment is rewritten too. Each copy keeps the birth of its original, and a
// segment that several trees share is copied once. So the snapshots share and own what they did.
#pragma once

#include <unordered_map>

#include "betree/node.h"
#include "journal/checkpoint/checkpointer.h"

namespace epsfs {

// Not thread-safe.
class Relocation {
 public:
  // The allocator must have a fence at `end`. The copies leave `keep_bytes` available.
  Relocation(const Medium& medium, SegmentReader& reader, uint64_t end, uint64_t keep_bytes)
      : reader_(reader),
        end_(end),
        keep_bytes_(keep_bytes),
        reservation_(medium.allocator),
        writer_(medium, reservation_) {}

  // Changes the live trees, the snapshots and the space map to use no space below `end`. Reads
  // every node. Throws ENOSPC, or EIO if a node or a segment to be moved is lost.
  void Apply(CatalogEdit& edit);

 private:
  // A segment to be written, and the pointer that is then to lead to it.
  struct Copy {
    Pointer* pointer;
    std::string raw;
  };

  bool IsInTheWay(const Pointer& pointer) const;
  // Points `pointer` at its segment's copy, if there is one yet.
  bool FollowCopy(Pointer& pointer) const;
  // These three change the pointers that must change, and return whether any did.
  bool MoveNodes(const std::vector<Pointer*>& pointers, uint32_t parent_height, CatalogEdit& edit);
  bool MoveSegments(Node& node, CatalogEdit& edit);
  bool Write(const std::vector<Copy>& segments, Copies copies, CatalogEdit& edit);

  SegmentReader& reader_;
  const uint64_t end_;
  const uint64_t keep_bytes_;
  Reservation reservation_;
  SegmentWriter writer_;
  std::unordered_map<uint64_t, Pointer> copies_;  // By the address of the original.
  ExtentSet staying_;                             // The nodes whose subtrees need no change.
};

}  // namespace epsfs
