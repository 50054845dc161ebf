// Decides when messages move down a tree, and when nodes split and join (the paper's section 2).
// Editor carries out each step.
#pragma once

#include "betree/editor.h"

namespace epsfs {

// Asks for flushes that free space. Otherwise a buffer is flushed once it weighs half a node.
struct Drain {
  // Sends every delete and rangecast down to the leaves, to give their space back.
  bool deletes = false;
  // Flushes every buffer heavier than this, to give back the space of what it overwrites.
  uint64_t buffer_weight = UINT64_MAX;
  // Rewrites each leaf that is flushed into without gaps (MergeOptions::pack). Skips a leaf that a
  // snapshot shares, if flushing into that leaf would take more space than it frees.
  bool for_space = false;
};

// Not thread-safe.
class Flusher {
 public:
  Flusher(Revision& revision, const Environment& environment, const Geometry& geometry,
          Copies copies, Drain drain, TreeStats& stats)
      : revision_(revision),
        geometry_(geometry),
        copies_(copies),
        drain_(drain),
        editor_(revision, environment, geometry, copies, stats) {}

  // Whether the tree has a buffer that `drain` would flush.
  static bool HasWork(const Node& crown, Drain drain);

  // Adds the runs, oldest first, to a draft of the crown, and moves down what space allows. A drain
  // stops after a bounded amount of work, and can be asked for again.
  void Flush(Node& crown, Buffer runs);

 private:
  Drain drain() const;
  bool WantsFlush(const Node& parent, size_t child, std::string_view end) const;
  size_t PiecesFor(const Node& parent, size_t child) const;
  bool WantsJoin(const Node& parent, size_t child) const;

  void Feed(Node& crown, Run run);
  // To relieve a node is to flush its buffers that are due. `end` is where the node's keys end.
  void Relieve(Node& node, std::string_view end);
  void RelieveChild(Node& parent, size_t child, std::string_view end);
  void Descend(Node& parent, size_t child, std::string_view end);
  bool SplitIfLarge(Node& parent, size_t child);
  void JoinSmallChildren(Node& node);

  Revision& revision_;
  const Geometry& geometry_;
  const Copies copies_;
  const Drain drain_;
  Editor editor_;
  const Node* crown_ = nullptr;
};

}  // namespace epsfs
