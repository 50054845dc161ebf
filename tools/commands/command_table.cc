#include "tools/commands/command_table.h"

#include <algorithm>
#include <iterator>

namespace epsfs::tools {

std::vector<Command> Commands() {
  std::vector commands{MkfsCommand(),    MountCommand(), UmountCommand(), InfoCommand(),
                       StatsCommand(),   LsCommand(),    CatCommand(),    ImportCommand(),
                       ExportCommand(),  LabelCommand(), ResizeCommand(), TrimCommand(),
                       UpgradeCommand(), FsckCommand(),  ScrubCommand(),  ProbeCommand()};
  std::ranges::move(SnapshotCommands(), std::back_inserter(commands));
  commands.insert(commands.end(), {SendCommand(), ReceiveCommand()});
  return commands;
}

std::string_view OverviewDetails() {
  return R"(A VOLUME is an image file or a block device. A DIR is where one is mounted.
Sizes are in powers of 1024: 512K, 16G, 16GiB, 1.5T. 'epsfs COMMAND --help'
describes a command, and 'epsfs --version' shows the version.

Exit codes: 0 done, 1 failed, 2 wrong usage, unless a command says otherwise.

Example:
  epsfs mkfs --size 16G volume.img
  mkdir mnt
  epsfs mount volume.img mnt
  epsfs umount mnt
)";
}

}  // namespace epsfs::tools
