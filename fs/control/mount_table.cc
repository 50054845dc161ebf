#include "fs/control/mount_table.h"

#include <fcntl.h>
#include <mntent.h>
#include <spawn.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <climits>
#include <memory>

#include "base/error.h"
#include "fs/control/captured_errors.h"

namespace epsfs::control {
namespace {

struct KernelFlag {
  const char* name;
  unsigned long bit;
  uint64_t late_attribute = 0;  // For mount_setattr(2), if libfuse does not know the flag.
  bool late = false;
  bool enforced = true;  // False for access times, which the daemon implements.
};

constexpr auto kFlagBits = std::to_array<KernelFlag>({
    {"ro", MS_RDONLY},
    {"nosuid", MS_NOSUID},
    {"nodev", MS_NODEV},
    {"noexec", MS_NOEXEC},
    {"sync", MS_SYNCHRONOUS},
    {"nosymfollow", MS_NOSYMFOLLOW, MOUNT_ATTR_NOSYMFOLLOW, true},
    {"noatime", MS_NOATIME, 0, false, false},
    {"relatime", MS_RELATIME, MOUNT_ATTR_RELATIME, true, false},
    {"strictatime", MS_STRICTATIME, MOUNT_ATTR_STRICTATIME, true, false},
    {"nodiratime", MS_NODIRATIME, MOUNT_ATTR_NODIRATIME, true, false},
});

bool Lists(const std::vector<std::string>& flags, std::string_view name) {
  return std::ranges::find(flags, name) != flags.end();
}

std::vector<std::string> EnforcedFlagsOf(const mntent& entry) {
  std::vector<std::string> flags;
  if (hasmntopt(&entry, "rw") != nullptr) flags.emplace_back("rw");
  for (const KernelFlag& flag : kFlagBits) {
    if (flag.enforced && hasmntopt(&entry, flag.name) != nullptr) flags.emplace_back(flag.name);
  }
  return flags;
}

void UnmountAsUser(const std::string& directory, Unmounting how) {
  const std::array<const char*, 5> command = {
      "fusermount3", how == Unmounting::kLazily ? "-uz" : "-u", "--", directory.c_str(), nullptr};
  const CapturedErrors errors;
  pid_t child = 0;
  errno = posix_spawnp(&child, command[0], nullptr, nullptr,
                       const_cast<char* const*>(command.data()), environ);
  int status = 0;
  if (errno != 0 || waitpid(child, &status, 0) < 0) FailErrno("cannot run fusermount3");
  if (status != 0) Fail(EPERM, "{}", errors.LastLine());
}

}  // namespace

std::vector<MountEntry> ListMounts() {
  std::vector<MountEntry> mounts;
  const std::unique_ptr<FILE, int (*)(FILE*)> table(setmntent("/proc/self/mounts", "re"),
                                                    endmntent);
  std::vector<char> line(size_t{10} * PATH_MAX);  // Two paths, with every byte escaped.
  mntent entry{};
  while (table && getmntent_r(table.get(), &entry, line.data(), static_cast<int>(line.size()))) {
    const std::string_view full_type = entry.mnt_type;
    const std::string_view type = full_type.substr(0, full_type.find('.'));
    if (type != "fuse" && type != "fuseblk") continue;
    const std::string_view subtype = full_type.substr(std::min(full_type.size(), type.size() + 1));
    mounts.push_back(
        {entry.mnt_fsname, entry.mnt_dir, std::string(subtype), EnforcedFlagsOf(entry)});
  }
  return mounts;
}

std::optional<dev_t> DeviceAt(const std::string& directory) {
  struct statx status{};
  if (statx(AT_FDCWD, directory.c_str(), AT_STATX_DONT_SYNC, 0, &status) != 0) return std::nullopt;
  return makedev(status.stx_dev_major, status.stx_dev_minor);
}

void Unmount(const std::string& directory, Unmounting how) {
  const int flags = UMOUNT_NOFOLLOW | (how == Unmounting::kLazily ? MNT_DETACH : 0);
  if (umount2(directory.c_str(), flags) == 0) return;
  if (errno == EBUSY) {
    Fail(EBUSY, "{} is busy: a program has a file or its working directory there", directory);
  }
  if (errno != EPERM) FailErrno("cannot unmount {}", directory);
  UnmountAsUser(directory, how);
}

void Remount(const std::string& directory, const std::vector<std::string>& flags) {
  unsigned long bits = MS_REMOUNT;
  for (const KernelFlag& flag : kFlagBits) {
    if (Lists(flags, flag.name)) bits |= flag.bit;
  }
  if (mount(nullptr, directory.c_str(), nullptr, bits, nullptr) != 0) {
    FailErrno("cannot remount {}", directory);
  }
}

bool WouldChange(const MountEntry& mount, const std::vector<std::string>& flags) {
  return std::ranges::any_of(kFlagBits, [&](const KernelFlag& flag) {
    return flag.enforced && Lists(flags, flag.name) != Lists(mount.flags, flag.name);
  });
}

bool IsLateFlag(std::string_view flag) {
  return std::ranges::any_of(kFlagBits,
                             [&](const KernelFlag& one) { return one.late && one.name == flag; });
}

void SetLateFlags(const std::string& directory, const std::vector<std::string>& flags) {
  for (const KernelFlag& flag : kFlagBits) {
    if (!flag.late || !Lists(flags, flag.name)) continue;
    mount_attr change{.attr_set = flag.late_attribute};
    if ((flag.late_attribute & MOUNT_ATTR__ATIME) != 0) change.attr_clr = MOUNT_ATTR__ATIME;
    if (mount_setattr(AT_FDCWD, directory.c_str(), 0, &change, sizeof change) != 0 &&
        flag.enforced) {
      FailErrno("cannot mount on {} with {}, which takes root and Linux 5.12", directory,
                flag.name);
    }
  }
}

}  // namespace epsfs::control
