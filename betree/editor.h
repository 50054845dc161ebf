// The steps that change a tree: flush, compact, split and join. Each works on a node that is a
// draft, and happens whole or not at all. It returns false, and leaves the tree as valid as it was,
// if it cannot reserve its space or meets damage.
#pragma once

#include "betree/merge.h"
#include "betree/revision.h"
#include "storage/space/reserves.h"

namespace epsfs {

struct TreeStats {
  uint64_t buffer_flushes = 0;
  uint64_t leaf_bytes = 0;
  uint64_t devoured_messages = 0;
  uint64_t pruned_segments = 0;
  uint64_t node_splits = 0;
  uint64_t node_merges = 0;
};

// Not thread-safe.
class Editor {
 public:
  Editor(Revision& revision, const Environment& environment, const Geometry& geometry,
         Copies copies, TreeStats& stats);

  // Adds a run to a buffer, where its rangecasts devour the segments that they cover (Pac-Man).
  void Append(Buffer& buffer, Run run);

  bool Open(Node& parent, size_t child);
  // Opens the children whose headers are smaller than a block, so that they are written side by
  // side again. One that outlives its neighbours keeps a whole block for each copy.
  void GatherHeaders(Node& parent);
  // Moves the oldest part of the child's buffer, about a node's worth, into the child.
  // `for_space` is as in Drain.
  bool Flush(Node& parent, size_t child, bool for_space);
  // Merges the newest runs of the child's buffer into one.
  bool Compact(Node& parent, size_t child);
  // Cuts the child into that many, of about equal size.
  bool Split(Node& parent, size_t child, size_t pieces);
  // Joins the child and the next.
  bool Join(Node& parent, size_t child);
  // Puts a new root above the old one.
  bool RaiseRoot(Node& crown);
  // Replaces a root that has one child with that child.
  bool LowerRoot(Node& crown);

  // About how many bytes the steps so far have read and written.
  uint64_t work_bytes() const { return work_bytes_; }

 private:
  template <typename Step>
  bool Attempt(const Step& step);
  Merged MergeRuns(std::span<const Run* const> inputs, MergeOptions options);
  bool MergeIntoLeaf(std::span<const Run* const> inputs, bool for_space, Merged& merged);
  uint64_t SpareFor(const Pointer& replaced, uint64_t spare_bytes) const;
  uint64_t SpareForCopying(const Merged& merged) const;
  bool CopiesMoreThanItFrees(const Merged& merged) const;
  bool Afford(std::span<const Run* const> inputs, const Merged& merged, uint64_t spare_bytes);
  void Accept(const Merged& merged);

  Revision& revision_;
  const Environment& environment_;
  const Geometry& geometry_;
  const Reserves reserves_{geometry_};
  const Copies copies_;
  TreeStats& stats_;
  uint64_t work_bytes_ = 0;
  bool met_damage_ = false;
};

}  // namespace epsfs
