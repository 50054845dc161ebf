// The FUSE mounts that this process can see, and the ways to change them from outside.
#pragma once

#include <string>
#include <vector>

namespace epsfs::fuse {

inline constexpr std::string_view kSubtype = "epsfs";

struct MountEntry {
  std::string source;
  std::string directory;
  std::string subtype;
};

// The oldest first. It sends no request to any of them.
std::vector<MountEntry> ListMounts();

enum class Unmounting : uint8_t {
  kIfIdle,
  kLazily,  // Takes the mount out of view now, and ends it when its last user is gone.
};

// Goes through fusermount3 for an ordinary user.
void Unmount(const std::string& directory, Unmounting how);

// Replaces the flags that the kernel enforces, which are spelled as for mount(8). It takes root.
void Remount(const std::string& directory, const std::vector<std::string>& flags);

}  // namespace epsfs::fuse
