// The name of a snapshot, as a person gives it.
#pragma once

#include <string>
#include <string_view>

namespace epsfs::tools {

// Drops the slash that a shell adds when it completes a name in .snapshots. No name has one.
inline std::string SnapshotName(std::string_view word) {
  while (word.size() > 1 && word.ends_with('/')) word.remove_suffix(1);
  return std::string(word);
}

}  // namespace epsfs::tools
