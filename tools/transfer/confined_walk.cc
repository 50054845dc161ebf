#include "tools/transfer/confined_walk.h"

#include <sys/stat.h>

#include "base/error.h"

namespace epsfs::tools {
namespace {

constexpr int kMaxLinksFollowed = 40;

std::string_view TakeName(std::string_view& path) {
  const std::string_view name = path.substr(0, path.find('/'));
  path.remove_prefix(std::min(path.size(), name.size() + 1));
  return name;
}

[[noreturn]] void FailOutside() {
  Fail(EXDEV, "a symlink on its path leads out of the destination");
}

}  // namespace

ConfinedWalk::ConfinedWalk(Directory top) { levels_.push_back({"", std::move(top)}); }

ConfinedWalk::Place ConfinedWalk::Locate(std::string_view path, Missing missing) {
  std::string_view name;
  for (std::string_view rest = path; !rest.empty();) {
    const std::string_view next = TakeName(rest);
    if (next == "..") Fail(EXDEV, "a path with '..' could lead out of the destination");
    if (!next.empty() && next != ".") name = next;
  }
  const std::string_view parent = name.empty() ? "" : path.substr(0, name.data() - path.data());
  if (reached_by_ != parent) {
    reached_by_.reset();
    depth_ = 0;
    int links = 0;
    Descend(parent, missing, links);
    DropDeeperLevels();  // The caller may remove those directories.
    if (links == 0) reached_by_ = parent;
  }
  return {&levels_.back().directory, name};
}

void ConfinedWalk::Descend(std::string_view path, Missing missing, int& links) {
  while (!path.empty()) {
    const std::string_view name = TakeName(path);
    if (name == "..") {
      if (depth_ == 0) FailOutside();
      --depth_;
    } else if (depth_ + 1 < levels_.size() && levels_[depth_ + 1].name == name) {
      ++depth_;
    } else if (!name.empty() && name != ".") {
      Step(name, missing, links);
    }
  }
}

void ConfinedWalk::Step(std::string_view name, Missing missing, int& links) {
  DropDeeperLevels();
  const Directory& here = levels_.back().directory;
  std::optional<Handle> found = here.Find(name);
  if (!found && missing == Missing::kFail) Fail(ENOENT, "there is no directory '{}'", name);
  if (!found) found = here.MakeDirectory(name);
  const uint32_t mode = found->Status().mode;
  if (S_ISLNK(mode)) {
    const std::string target = found->ReadSymlink();
    if (target.starts_with('/')) FailOutside();
    if (++links > kMaxLinksFollowed) Fail(ELOOP, "there are too many symlinks on its path");
    Descend(target, missing, links);
    return;
  }
  if (!S_ISDIR(mode)) Fail(ENOTDIR, "'{}' on its path is no directory", name);
  levels_.push_back({std::string(name), Directory(std::move(*found))});
  ++depth_;
}

void ConfinedWalk::DropDeeperLevels() {
  while (levels_.size() > depth_ + 1) levels_.pop_back();
}

}  // namespace epsfs::tools
