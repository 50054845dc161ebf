// Repairs a tree by removing its lost parts. It reads only nodes, and rewrites those above a loss.
#pragma once

#include <functional>

#include "betree/node.h"
#include "storage/space/space_map.h"

namespace epsfs {

// A TreeChecker must have found the losses first. Not thread-safe.
class Salvager {
 public:
  struct Parts {
    SegmentReader& reader;
    SegmentWriter& writer;
    SpaceMap& space_map;  // Is given every node and segment of the repaired tree.
    CheckpointNumber birth;
    std::function<bool(const Pointer&)> is_lost;
  };

  explicit Salvager(Parts parts) : parts_(std::move(parts)) {}

  // Returns the new crown. A lost segment is dropped, and a lost node replaced by an empty one.
  Pointer Salvage(const Pointer& crown);

 private:
  // Updates the child's pointer and summary, and returns whether either changed.
  bool Salvage(Child& child, uint32_t height);
  bool Prune(Run& run);

  const Parts parts_;
};

}  // namespace epsfs
