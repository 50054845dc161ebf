// The commands of the epsfs program. To add the command "foo":
//   1. Write commands/foo.cc, and list it in tools/CMakeLists.txt. trim.cc is a short model.
//   2. Declare FooCommand() here, and add it to Commands(). Help and manual pages follow from that.
//   3. Add its options and JSON keys to tests/tools/frozen/, and tests to tests/tools/commands/.
// A command reaches its volume through access/, prints through cli/, and takes no locks itself. To
// work on a mounted volume too, it sends a request (access/run_control.h) for fs/control/ to serve.
#pragma once

#include "tools/cli/command.h"

namespace epsfs::tools {

inline constexpr std::string_view kSummary =
    "A write-optimised filesystem in an image file or on a block device";

Command CatCommand();
Command ExportCommand();
Command FsckCommand();
Command ImportCommand();
Command InfoCommand();
Command LabelCommand();
Command LsCommand();
Command MkfsCommand();
Command MountCommand();
Command ProbeCommand();
Command ReceiveCommand();
Command ResizeCommand();
Command ScrubCommand();
Command SendCommand();
std::vector<Command> SnapshotCommands();  // Each name has two words, as in "snapshot list".
Command StatsCommand();
Command TrimCommand();
Command UmountCommand();
Command UmountHelperCommand();  // Runs only if the program is called umount.fuse.epsfs.
Command UpgradeCommand();

// Every command, in the order in which the help lists them.
std::vector<Command> Commands();
// The text of 'epsfs --help' that follows the list of commands, in the form of Command::details.
std::string_view OverviewDetails();

}  // namespace epsfs::tools
