// What FolderSource and FolderSink share. The host is the system's own tree of files.
#pragma once

#include <fmt/format.h>
#include <sys/resource.h>
#include <sys/stat.h>

namespace epsfs::tools {

// Identifies a file of the host, whatever its path.
struct HostFile {
  static HostFile Of(const struct stat& status) { return {status.st_dev, status.st_ino}; }
  friend auto operator<=>(const HostFile&, const HostFile&) = default;

  uint64_t filesystem = 0;
  uint64_t inode = 0;
};

// If nothing is at the path, the result matches no file.
inline HostFile HostFileAt(const std::string& path) {
  struct stat status{};
  return stat(path.c_str(), &status) == 0 ? HostFile::Of(status) : HostFile{};
}

// Returns a path to `name` in an open directory, for the xattr calls, which have no *at form.
inline std::string PathThrough(int directory, std::string_view name) {
  return fmt::format("/proc/self/fd/{}/{}", directory, name);
}

// Raises the limit on open files, since a walk holds a descriptor for each level of the tree.
inline void AllowDeepTrees() {
  rlimit limit{};
  if (getrlimit(RLIMIT_NOFILE, &limit) != 0) return;
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
}

}  // namespace epsfs::tools
