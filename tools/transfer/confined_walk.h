// Resolves the untrusted paths of an archive without ever leaving one directory of a volume, the
// top. For "a/b/c", Locate returns the open directory a/b and the name "c". Not thread-safe.
#pragma once

#include <epsfs/files.h>

namespace epsfs::tools {

// A leading slash is ignored, and ".." is refused. A symlink on the way is followed only if it is
// relative and stays inside. The directories of one path stay open, to speed up the next path.
class ConfinedWalk {
 public:
  enum class Missing : uint8_t { kCreate, kFail };

  // `directory` lasts until the next Locate. `name` points into the path, and is "" for the top.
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
