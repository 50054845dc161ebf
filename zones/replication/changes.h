// Lists the paths that changed between two states of a filesystem. Only the keys that differ are
// read, so the cost follows the size of the change.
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

// Visits the changes in the order of inode numbers. Renaming a directory is one change, and a new
// access time is none. The readers must suit StoreReader::ForEachDifference.
void ForEachChange(const StoreReader& older, const StoreReader& newer,
                   const std::function<void(const PathChange&)>& visit);

}  // namespace epsfs
