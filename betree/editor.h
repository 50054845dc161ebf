// The steps that change a tree: flush, compact, split and join. Flusher decides which to take.
// `parent` must be a draft: a copy of a node that the checkpoint may change. A step that cannot
// reserve its space, or meets damage, returns false and leaves the tree valid.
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
         Copies copies, TreeStats& stats)
      : revision_(revision),
        environment_(environment),
        geometry_(geometry),
        copies_(copies),
        stats_(stats) {}

  // Adds a run to a buffer, and drops the older segments that its rangecasts cover (Pac-Man).
  void Append(Buffer& buffer, Run run);

  // Makes the child a draft.
  bool Open(Node& parent, size_t child);
  // Makes drafts of the children that are stored in less than a block, so that they are written
  // side by side again. Such a node alone in its block keeps the whole block from being reused.
  void GatherSmallChildren(Node& parent);
  // Moves the oldest part of the child's buffer, about a node's worth, into the child.
  // `for_space` is as in Drain.
  bool Flush(Node& parent, size_t child, bool for_space);
  // Merges the newest runs of the child's buffer into one.
  bool Compact(Node& parent, size_t child);
  // Cuts the child into `pieces` nodes of about equal size.
  bool Split(Node& parent, size_t child, size_t pieces);
  // Joins the child and the next child into one node.
  bool Join(Node& parent, size_t child);
  // Puts a new root above the old one.
  bool RaiseRoot(Node& crown);
  // Replaces a root that has one child with that child.
  bool LowerRoot(Node& crown);

  // About how many bytes the steps so far have read and written.
  uint64_t work_bytes() const { return work_bytes_; }

 private:
  bool Attempt(const auto& step);
  Merged MergeRuns(std::span<const Run* const> inputs, MergeOptions options);
  bool MergeIntoLeaf(std::span<const Run* const> inputs, bool for_space, Merged& merged);
  // "Spare" bytes are those that a step must leave available. Reserves has the amounts.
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
