// Lists the FUSE mounts that this process can see, and unmounts or remounts them. Listing sends no
// request to a mount, so it works even if the mount's daemon is dead or stuck.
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
  std::vector<std::string> flags;  // The flags that the kernel enforces, such as "rw" and "nosuid".
};

// Returns every FUSE mount, of epsfs or not, with the oldest first.
std::vector<MountEntry> ListMounts();
// The st_dev of whatever is mounted there, found without a request to its daemon.
std::optional<dev_t> DeviceAt(const std::string& directory);

enum class Unmounting : uint8_t {
  kIfIdle,
  kLazily,  // Takes the mount out of view now, and ends it when its last user is gone.
};

// For an ordinary user this runs fusermount3, under a CapturedErrors.
void Unmount(const std::string& directory, Unmounting how);

// Replaces the mount's kernel flags with `flags`, which are spelled as for mount(8). The flags for
// access times stay as they are unless `flags` has one of them. Only root may call this.
void Remount(const std::string& directory, const std::vector<std::string>& flags);
// Whether Remount with these flags would change any flag that the kernel enforces.
bool WouldChange(const MountEntry& mount, const std::vector<std::string>& flags);

// A late flag is one that libfuse 3.14 cannot set as it mounts, such as "nosymfollow".
bool IsLateFlag(std::string_view flag);
// Sets the late flags among `flags` on a new mount. A failure throws only for an enforced flag.
void SetLateFlags(const std::string& directory, const std::vector<std::string>& flags);

}  // namespace epsfs::control
