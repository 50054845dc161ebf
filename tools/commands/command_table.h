// The commands of the epsfs program, and the choice among them.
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
std::vector<Command> SnapshotCommands();  // Their names have two words.
Command StatsCommand();
Command TrimCommand();
Command UmountCommand();
Command UmountHelperCommand();  // For the name umount.fuse.epsfs alone.

// In the order in which the help lists them.
std::vector<Command> Commands();
// What the help says after that list, in the form of Command::details.
std::string_view OverviewDetails();

}  // namespace epsfs::tools
