// What changed between two states of a filesystem, by path. It goes by the keys that
// differ, so its cost follows the change.
#pragma once

#include <functional>
#include <string>

#include "journal/store.h"

namespace epsfs {

struct PathChange {
  // In the order of the library's Difference::Kind.
  enum class Kind : uint8_t { kAdded, kRemoved, kChanged, kRenamed };

  Kind kind = Kind::kChanged;
  std::string path;      // In the newer state, unless it was removed.
  std::string old_path;  // Of what was renamed.
};

// Goes by inode, in the order of their creation. What lies below a renamed directory has not been
// renamed, and a new access time is no change. The stores are as for
// StoreReader::ForEachDifference.
void ForEachChange(const StoreReader& older, const StoreReader& newer,
                   const std::function<void(const PathChange&)>& visit);

}  // namespace epsfs
