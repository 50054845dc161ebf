// Finds the places that untrusted paths name, without ever leaving one directory of a volume.
#pragma once

#include <epsfs/files.h>

namespace epsfs::tools {

// A slash in front means nothing, and ".." is refused. A symlink on the way is followed only if it
// is relative and stays inside. The directories of the last path stay open for the next.
class ConfinedWalk {
 public:
  enum class Missing : uint8_t { kCreate, kFail };

  // The directory is valid until the next call, and the name as long as the path. The name is
  // empty if the path is the top itself.
  struct Place {
    const Directory* directory = nullptr;
    std::string_view name;
  };

  explicit ConfinedWalk(Directory top);

  Place Locate(std::string_view path, Missing missing);

 private:
  struct Level {
    std::string name;
    Directory directory;
  };

  void Descend(std::string_view path, Missing missing, int& links);
  void Step(std::string_view name, Missing missing, int& links);
  void DropDeeperLevels();

  std::vector<Level> levels_;
  size_t depth_ = 0;
  std::optional<std::string> reached_by_;  // A path without symlinks that leads to the last level.
};

}  // namespace epsfs::tools
