// epsfs snapshot create, delete, list, diff and rollback.
#include <fcntl.h>
#include <sys/stat.h>

#include <iostream>

#include "base/file_descriptor.h"
#include "tools/access/run_control.h"
#include "tools/access/volume_path.h"
#include "tools/cli/text.h"
#include "tools/commands/command_table.h"
#include "zones/attributes.h"

namespace epsfs::tools {
namespace {

// A bind mount can put any directory at a mount point, so this goes by the inode.
bool IsBelowVolumeRoot(const std::string& path) {
  struct stat status{};
  return stat(path.c_str(), &status) == 0 && S_ISDIR(status.st_mode) &&
         status.st_ino != Raw(kRootInode);
}

int RunSnapshotCreate(const Arguments& arguments) {
  const std::string& path = arguments.operands[0];
  const std::string name = SnapshotName(arguments.operands[1]);
  // Pages that were changed through a mapping are still in the kernel, and belong in the snapshot.
  if (const std::optional<control::MountEntry> mount = MountMeantBy(path)) {
    const FileDescriptor root(open(mount->directory.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (root) syncfs(root.get());
  }
  RunControl(arguments, {"create-snapshot", name}, FileDevice::Access::kWrite);
  if (IsBelowVolumeRoot(path)) {
    Complain(
        arguments.program,
        fmt::format("note: '{}' is a snapshot of the whole volume, not only of {}", name, path));
  }
  return 0;
}

int RunSnapshotDelete(const Arguments& arguments) {
  const std::string name = SnapshotName(arguments.operands[1]);
  RunControl(arguments, {"delete-snapshot", name}, FileDevice::Access::kWrite);
  return 0;
}

int RunSnapshotList(const Arguments& arguments) {
  JsonList list("snapshots");
  bool first = true;
  const auto show = [&](const control::Words& record) {
    const int64_t seconds = std::stoll(record.at(3));
    const uint64_t unique_bytes = std::stoull(record.at(5));
    if (arguments.Has("json")) {
      Json item;
      SetName(item, "name", record[1]);
      item.update({{"uuid", FormatUuidBytes(record[2])},
                   {"taken_seconds", seconds},
                   {"taken_nanoseconds", std::stoul(record[4])},
                   {"unique_bytes", unique_bytes}});
      return list.Add(item);
    }
    constexpr std::string_view kColumns = "{:16}  {:>10}  {}\n";
    if (std::exchange(first, false)) fmt::print(kColumns, "TAKEN", "UNIQUE", "NAME");
    fmt::print(kColumns, FormatTime(seconds), FormatSize(unique_bytes), ForOutput(record[1]));
  };
  RunControl(arguments, {"list-snapshots"}, FileDevice::Access::kRead, show);
  if (arguments.Has("json")) list.End();
  return 0;
}

int RunSnapshotDiff(const Arguments& arguments) {
  JsonList list("changes");
  RunControl(arguments,
             {"compare", SnapshotName(arguments.operands[1]), SnapshotName(arguments.operands[2])},
             FileDevice::Access::kRead, [&](const control::Words& record) {
               const std::string& old_path = record.at(2);
               if (!arguments.Has("json")) {
                 fmt::print("{:7}  {}{}\n", record[0],
                            old_path.empty() ? "" : ForOutput(old_path) + " -> ",
                            ForOutput(record[1]));
                 return;
               }
               Json item{{"change", record[0]}};
               SetName(item, "path", record[1]);
               if (!old_path.empty()) SetName(item, "old_path", old_path);
               list.Add(item);
             });
  if (arguments.Has("json")) list.End();
  return 0;
}

// Says what the rollback would discard, and throws unless the user agrees.
void ConfirmRollback(const Arguments& arguments) {
  const std::string name = SnapshotName(arguments.operands[1]);
  const Filesystem volume = OpenFilesystem(arguments, FileDevice::Access::kRead);
  volume.OpenSnapshot(name);
  std::string loss = fmt::format("every change to {} since '{}'", arguments.operands[0], name);
  const std::vector<SnapshotStatus> snapshots = volume.ListSnapshots();
  if (snapshots.back().name != name) {
    const auto later = std::ranges::find(snapshots, name, &SnapshotStatus::name) + 1;
    loss += fmt::format(", and {} from '{}' on", Count(snapshots.end() - later, "snapshot"),
                        later->name);
  }
  if (isatty(STDIN_FILENO) == 0) Fail(ECANCELED, "this would discard {}; --yes goes ahead", loss);
  fmt::print(stderr, "Discard {}? [y/N] ", Printable(loss));
  std::string answer;
  std::getline(std::cin, answer);
  if (answer != "y" && answer != "Y" && answer != "yes") Fail(ECANCELED, "nothing was changed");
}

int RunSnapshotRollback(const Arguments& arguments) {
  RequireUnmountedFor("a rollback", arguments.operands[0]);
  if (!arguments.Has("yes")) ConfirmRollback(arguments);
  Filesystem::RollBack(arguments.operands[0], SnapshotName(arguments.operands[1]));
  return 0;
}

}  // namespace

std::vector<Command> SnapshotCommands() {
  return {
      {.name = "snapshot create",
       .summary = "Keep the volume as it is now, under a name",
       .operands = {"VOLUME|DIR", "NAME"},
       .details = R"(The snapshot is of the whole volume, whichever directory is given. It holds
every write that has returned, is durable at once, and takes space only as the
volume changes. A mount shows it, read-only, as DIR/.snapshots/NAME, and
'mount.epsfs -o snapshot=NAME' mounts it by itself. On a mounted volume, only
root and whoever mounted it may do this.

Example:
  epsfs snapshot create /mnt monday
)",
       .run = RunSnapshotCreate},
      {.name = "snapshot delete",
       .summary = "Delete a snapshot, and free what only it holds",
       .operands = {"VOLUME|DIR", "NAME"},
       .details = R"(It works on a full volume. On a mounted one, only root and whoever mounted it
may do this. A snapshot that is mounted or is being sent cannot be deleted.

Example:
  epsfs snapshot delete /mnt monday
)",
       .run = RunSnapshotDelete},
      {.name = "snapshot list",
       .summary = "List the snapshots, oldest first",
       .operands = {"VOLUME|DIR"},
       .options = {kJsonOption},
       .details = R"(UNIQUE is the space that deleting the snapshot would free. What two snapshots
share counts for neither until one of them is gone.

Example:
  epsfs snapshot list /mnt
)",
       .run = RunSnapshotList},
      {.name = "snapshot diff",
       .summary = "List what differs between two snapshots",
       .operands = {"VOLUME|DIR", "OLD", "NEW"},
       .options = {kJsonOption},
       .details = R"(Each line is a path that was added, removed, changed or renamed. A directory
changes with its entries. What lies below a renamed one is not listed, and a new
access time is no change. On a mounted volume, only root and whoever mounted it
may do this.

Example:
  epsfs snapshot diff /mnt monday tuesday
)",
       .run = RunSnapshotDiff},
      {.name = "snapshot rollback",
       .summary = "Take an unmounted volume back to a snapshot",
       .operands = {"VOLUME", "NAME"},
       .options = {{'y', "yes", "", "do not ask"}},
       .details = R"(It discards every later change and every later snapshot, and asks first. To get
back only some files, copy them from DIR/.snapshots/NAME instead.

Example:
  epsfs snapshot rollback volume.img monday
)",
       .run = RunSnapshotRollback}};
}

}  // namespace epsfs::tools
