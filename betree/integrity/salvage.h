// Cuts what is lost out of a tree. It reads only nodes, and rewrites those on the way to a change.
#pragma once

#include <functional>

#include "betree/node.h"
#include "storage/space/space_map.h"

namespace epsfs {

// For a tree that a TreeChecker has been through. Not thread-safe.
class Salvager {
 public:
  struct Parts {
    SegmentReader& reader;
    SegmentWriter& writer;
    SpaceMap& space_map;  // Takes all that the tree uses in the end.
    CheckpointNumber birth;
    std::function<bool(const Pointer&)> is_lost;
  };

  explicit Salvager(Parts parts) : parts_(std::move(parts)) {}

  // Returns the new crown. A lost segment goes, and a lost node gives way to an empty one.
  Pointer Salvage(const Pointer& crown);

 private:
  // Updates the child's pointer and summary, and returns whether either changed.
  bool Salvage(Child& child, uint32_t height);
  bool Prune(Run& run);

  const Parts parts_;
};

}  // namespace epsfs
