#include <optional>
#include <string>
#include <vector>

#include "tools/access/volume_path.h"
#include "tools/commands/command_table.h"
#include "tools/mounting/mount_end.h"
#include "tools/mounting/process.h"

namespace epsfs::tools {
namespace {

constexpr int kUmountFailure = 32;  // The exit code that umount(8) defines.

int RunUmount(const Arguments& arguments) {
  const std::string& path = arguments.operands[0];
  const std::optional<control::MountEntry> mount = FindMount(path);
  if (!mount) Fail(EINVAL, "{} is not an epsfs mount point, nor a mounted volume", path);

  const MountEnd end(*mount);
  const bool lazy = arguments.Has("lazy");
  control::Unmount(mount->directory,
                   lazy ? control::Unmounting::kLazily : control::Unmounting::kIfIdle);
  RemoveFromUtab(mount->directory);
  const std::optional<std::string> holder = lazy ? std::nullopt : end.Await();
  end.RequireCommitted();
  if (holder) {
    Fail(EBUSY, "{} is unmounted, but {} is {}, and can change until that ends", mount->directory,
         mount->source, *holder);
  }
  return 0;
}

// The unmounting itself is left to umount(8), which knows who may, and what its options mean.
int RunUmountHelper(const Arguments& arguments) {
  const std::string& directory = arguments.operands[0];
  std::vector<std::string> words = {"umount", "--internal-only", "--no-canonicalize"};
  for (const auto& [name, value] : arguments.options) {
    if (name != "type")
      words.push_back(fmt::format("--{}{}{}", name, value.empty() ? "" : "=", value));
  }
  words.insert(words.end(), {"--", directory});
  // --lazy and --force must work on a mount whose daemon does not answer, so they never ask it.
  if (arguments.Has("lazy") || arguments.Has("force") || arguments.Has("namespace")) {
    return RunProgram(words);
  }
  const std::optional<control::MountEntry> mount = FindMount(directory);
  if (!mount) return RunProgram(words);

  const MountEnd end(*mount);
  if (const int exit_code = RunProgram(words); exit_code != 0) return exit_code;
  end.Await();  // As on any filesystem, unmounting one of several mounts is a success.
  end.RequireCommitted();
  return 0;
}

}  // namespace

Command UmountCommand() {
  return {
      .name = "umount",
      .summary = "Unmount a volume, and wait until everything is on its device",
      .operands = {"DIR"},
      .options = {{'l', "lazy", "", "detach it now, and finish when it is no longer busy"}},
      .details = R"(The volume's path works in place of DIR. It fails, after unmounting DIR, if a
bind mount or another namespace keeps the volume mounted. So when it succeeds,
the image can be copied or the drive unplugged.

Where epsfs is installed, a plain umount waits too, through umount.fuse.epsfs.

Example:
  epsfs umount /mnt
)",
      .run = RunUmount};
}

Command UmountHelperCommand() {
  return {.name = "umount",
          .summary = "Unmount a volume for umount(8), and wait for its last commit",
          .operands = {"DIR"},
          .options = {{'f', "force", "", "abort the daemon's connection, and do not wait"},
                      {'l', "lazy", "", "detach it now, and do not wait"},
                      {'n', "no-mtab", "", "as for umount(8)"},
                      {'r', "read-only", "", "if it is busy, remount it read-only"},
                      {'v', "verbose", "", "as for umount(8)"},
                      {'N', "namespace", "NS", "unmount it in that namespace, and do not wait"},
                      {'t', "type", "TYPE", "ignored"}},
          .details = "umount(8) runs this program. To unmount by hand, use 'epsfs umount'.\n",
          .run = RunUmountHelper,
          .usage_exit_code = 1,
          .failure_exit_code = kUmountFailure};
}

}  // namespace epsfs::tools
