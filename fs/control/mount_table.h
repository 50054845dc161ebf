// The FUSE mounts that this process can see, and the ways to change them from outside.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace epsfs::control {

inline constexpr std::string_view kSubtype = "epsfs";

struct MountEntry {
  std::string source;
  std::string directory;
  std::string subtype;
  std::vector<std::string> flags;  // Those that the kernel enforces, such as "rw" and "nosuid".
};

// The oldest first. It sends no request to any of them.
std::vector<MountEntry> ListMounts();
// The st_dev of whatever is mounted there, found without a request to its daemon.
std::optional<dev_t> DeviceAt(const std::string& directory);

enum class Unmounting : uint8_t {
  kIfIdle,
  kLazily,  // Takes the mount out of view now, and ends it when its last user is gone.
};

// Goes through fusermount3 for an ordinary user.
void Unmount(const std::string& directory, Unmounting how);

// Replaces the flags that the kernel enforces, which are spelled as for mount(8). Those for access
// times stay as they are unless one is given. It takes root.
void Remount(const std::string& directory, const std::vector<std::string>& flags);
// Whether that call would change any flag of the mount that the kernel enforces.
bool WouldChange(const MountEntry& mount, const std::vector<std::string>& flags);

// Whether it is a flag that libfuse 3.14 cannot set as it mounts.
bool IsLateFlag(std::string_view flag);
// Sets those of the flags on a new mount. Throws if one that the kernel has to enforce cannot be.
void SetLateFlags(const std::string& directory, const std::vector<std::string>& flags);

}  // namespace epsfs::control
