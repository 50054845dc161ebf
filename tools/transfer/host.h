// What reading and writing the host's directories have in common.
#pragma once

#include <fmt/format.h>
#include <sys/resource.h>
#include <sys/stat.h>

namespace epsfs::tools {

// Which file of the host something is.
struct HostFile {
  static HostFile Of(const struct stat& status) { return {status.st_dev, status.st_ino}; }
  friend auto operator<=>(const HostFile&, const HostFile&) = default;

  uint64_t filesystem = 0;
  uint64_t inode = 0;
};

// One that matches no file, if there is none at the path.
inline HostFile HostFileAt(const std::string& path) {
  struct stat status{};
  return stat(path.c_str(), &status) == 0 ? HostFile::Of(status) : HostFile{};
}

// For the calls on extended attributes, which take no directory to start from.
inline std::string PathThrough(int directory, std::string_view name) {
  return fmt::format("/proc/self/fd/{}/{}", directory, name);
}

// A walk holds a descriptor for each level.
inline void AllowDeepTrees() {
  rlimit limit{};
  if (getrlimit(RLIMIT_NOFILE, &limit) != 0) return;
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
}

}  // namespace epsfs::tools
