#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <boost/algorithm/cxx11/any_of.hpp>
#include <fstream>
#include <new>

#include "base/memory.h"
#include "base/thread_pool.h"
#include "lib/open_volume.h"
#include "tools/access/volume_path.h"
#include "tools/commands/command_table.h"
#include "tools/mounting/daemon.h"
#include "tools/mounting/heap_keeper.h"
#include "tools/mounting/mount_end.h"
#include "tools/mounting/mount_options.h"
#include "tools/mounting/remount.h"

namespace epsfs::tools {
namespace {

// The exit codes that mount(8) defines.
constexpr int kMountUsageError = 1;
constexpr int kMountFailure = 32;

// mount(8) passes its own -f on to us. There it means "fake": check an fstab line, mount nothing.
bool CalledByMount() {
  std::string name;
  std::getline(std::ifstream(fmt::format("/proc/{}/comm", getppid())), name);
  return name == "mount";
}

// Whoever can read the volume can read every file in it, whatever the files' modes say.
void WarnIfOthersCanRead(const std::string& path, const MountOptions& options, Daemon& daemon) {
  const std::vector<std::string>& flags = options.session.libfuse_options;
  struct stat status{};
  if (!boost::algorithm::any_of_equal(flags, "allow_other")) return;
  if (stat(path.c_str(), &status) != 0) return;
  // A device's group is for administrators. An image's group is trusted if it is the mounter's own.
  const bool by_group =
      (status.st_mode & S_IRGRP) != 0 && S_ISREG(status.st_mode) && status.st_gid != getegid();
  if ((status.st_mode & S_IROTH) == 0 && !by_group) return;
  daemon.Log(
      fmt::format("other users can read {}, and so every file in it, whatever its "
                  "permissions: use 'chmod go-rwx' on the volume",
                  path));
}

void MakeUmountWait(const std::string& directory, Daemon& daemon) {
  try {
    AddToUtab(directory);
  } catch (const Error& error) {
    daemon.Log(fmt::format("a plain umount may not wait for the last commit: {}", error.what()));
  }
}

void RequireReplayUnlessReadOnly(const MountOptions& options) {
  if (!options.volume.replay && !options.volume.read_only) FailUsage("norecovery needs ro as well");
}

std::unique_ptr<LockedDevice> OpenToMount(const std::string& path, const MountOptions& options,
                                          bool& read_only) {
  if (options.take_over) return lib::TakeOverVolumeDevice(path);
  if (options.volume.snapshot.empty()) return OpenVolumeDeviceAsAllowed(path, read_only);
  return lib::OpenVolumeDevice(path, FileDevice::Access::kReadSnapshot);
}

// A snapshot's mount has the source VOLUME@NAME, so that nothing takes it for the volume's own
// mount. That source, like one from fsname=, differs from fstab's, so each `mount -a` asks again.
bool IsMountedAlready(const std::string& source, const std::string& directory) {
  const std::optional<control::MountEntry> mount = FindMount(directory);
  if (!mount || mount->source != source) return false;
  if (!CalledByMount()) Fail(EBUSY, "{} is already mounted on {}", source, directory);
  return true;
}

void Serve(const Arguments& arguments, const std::string& directory, MountOptions options,
           Daemon& daemon) {
  const std::string& path = arguments.operands[0];
  const bool wanted_to_write = !options.volume.read_only;
  bool read_only = options.volume.read_only;
  const std::unique_ptr<LockedDevice> device = OpenToMount(path, options, read_only);
  if (wanted_to_write && read_only) options.MakeReadOnly();
  RequireReplayUnlessReadOnly(options);
  ChoosePageSize(options.volume.cache_bytes);
  MemoryReserve reserve;
  SystemClock clock;
  ThreadPool pool;
  pool.StartWorkers();
  const Environment environment{clock, pool, [&](std::string_view line) { daemon.Log(line); },
                                [&] { return reserve.Refill(); }};
  Volume volume = lib::OpenVolume(*device, environment, options.volume);
  const HeapKeeper keeper([&] { return volume.options().cache_bytes; });
  fuse::Serve(volume, *device, environment, directory, options.session, [&] {
    try {
      if (wanted_to_write && options.volume.read_only) {
        daemon.Log(fmt::format("{} is write-protected, mounted read-only", path));
      }
      WarnIfOthersCanRead(path, options, daemon);
      if (!arguments.Has("no-mtab")) MakeUmountWait(directory, daemon);
      if (arguments.Has("verbose")) daemon.Log(fmt::format("{} is mounted on {}", path, directory));
    } catch (const std::bad_alloc&) {
      // The mount is serving, and matters more than its notices.
    }
    daemon.Detach();
  });
}

int RunMount(const Arguments& arguments) {
  MountOptions options = ParseMountOptions(arguments.All("options"), arguments.Has("sloppy"));
  if (arguments.Has("read-only")) options.MakeReadOnly();
  std::ranges::for_each(options.warnings, LogFor(arguments));
  if (arguments.Has("foreground") && CalledByMount()) return 0;
  options.session.source = Resolve(arguments.operands[0]);
  const std::string directory = Resolve(arguments.operands[1]);
  if (options.remount) {
    std::ranges::for_each(Remount(directory, options), LogFor(arguments));
    return 0;
  }
  // Check before fencing anybody. Other mounts check later, as the device may be write-protected.
  if (options.take_over) RequireReplayUnlessReadOnly(options);
  fuse::CheckCanMount(directory);
  const bool of_snapshot = !options.volume.snapshot.empty();
  if (of_snapshot) options.session.source += "@" + options.volume.snapshot;
  if ((of_snapshot || !options.session.fsname.empty()) &&
      IsMountedAlready(options.session.source, directory)) {
    return 0;
  }

  Daemon daemon(arguments.program, options.session.source);
  if (!arguments.Has("foreground")) {
    if (const std::optional<int> exit_code = daemon.Fork()) return *exit_code;
  }
  try {
    Serve(arguments, directory, options, daemon);
  } catch (const std::exception& failure) {
    daemon.Log(failure.what());
    return kMountFailure;
  }
  return 0;
}

}  // namespace

Command MountCommand() {
  return {.name = "mount",
          .summary = "Mount a volume on a directory",
          .operands = {"VOLUME", "DIR"},
          .options = {{'o', "options", "LIST", "mount options, separated by commas"},
                      {'f', "foreground", "", "stay in front, and log to standard error"},
                      {'r', "read-only", "", "the same as -o ro"},
                      {'s', "sloppy", "", "ignore unknown mount options"},
                      {'v', "verbose", "", "say when it is mounted"},
                      {'n', "no-mtab", "", "write nothing in /run/mount, as for mount(8)"},
                      {'t', "type", "TYPE", "ignored, for mount(8)"}},
          .details = R"(Mount options:
  cache=SIZE       memory for caches and buffers (512M)
  commit=SECONDS   the most recent work that a crash can lose (1)
  discard          give freed space back to the SSD or the image's host
  ro               never write to the volume
  snapshot=NAME    that snapshot by itself, read-only, also beside the volume
  takeover         on Ceph, fence whoever holds the volume, and take its place
  allow_other      let other users in, as far as the files' permissions go
  fsname=NAME      what df and findmnt call the volume
  remount          change the options of the mount on DIR

noatime, relatime, strictatime, nodiratime, nosuid, nodev, noexec, nosymfollow,
sync, dirsync, errors=remount-ro and the others of fstab(5) mean what they do
for mount(8).

It returns once the mount answers. The daemon then logs to syslog, and ends when
the volume is unmounted. SIGTERM unmounts it. Without allow_other, only the user
who mounted the volume gets in.

Exit codes: 0 mounted, 1 wrong usage, 32 failed.

In /etc/fstab:
  /dev/disk/by-label/backup  /srv   epsfs  allow_other,noatime,nofail  0 2
  /var/volume.img            /data  epsfs  allow_other,cache=2G        0 0

Examples:
  mount.epsfs volume.img /mnt
  mount.epsfs /dev/sdb1 /srv -o allow_other,noatime,cache=2G
  mount.epsfs rbd:pool/image /srv -o takeover
)",
          .run = RunMount,
          .usage_exit_code = kMountUsageError,
          .failure_exit_code = kMountFailure};
}

}  // namespace epsfs::tools
