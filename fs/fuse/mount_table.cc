#include "fs/fuse/mount_table.h"

#include <mntent.h>
#include <spawn.h>
#include <sys/mount.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <climits>
#include <memory>

#include "base/error.h"
#include "fs/fuse/captured_errors.h"

namespace epsfs::fuse {
namespace {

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
    mounts.push_back({entry.mnt_fsname, entry.mnt_dir, std::string(subtype)});
  }
  return mounts;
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
  constexpr std::array<std::pair<std::string_view, unsigned long>, 6> kBits = {{
      {"ro", MS_RDONLY},
      {"nosuid", MS_NOSUID},
      {"nodev", MS_NODEV},
      {"noexec", MS_NOEXEC},
      {"noatime", MS_NOATIME},
      {"sync", MS_SYNCHRONOUS},
  }};
  unsigned long bits = MS_REMOUNT;
  for (const auto& [name, bit] : kBits) {
    if (std::ranges::find(flags, name) != flags.end()) bits |= bit;
  }
  if (mount(nullptr, directory.c_str(), nullptr, bits, nullptr) != 0) {
    FailErrno("cannot remount {}", directory);
  }
}

}  // namespace epsfs::fuse
