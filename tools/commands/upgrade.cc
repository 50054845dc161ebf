#include "tools/access/run_control.h"
#include "tools/cli/text.h"
#include "tools/commands/command_table.h"

namespace epsfs::tools {
namespace {

int RunUpgrade(const Arguments& arguments) {
  const std::string added =
      RunControl(arguments, {"upgrade"}, FileDevice::Access::kWrite).at("added_features");
  const std::string volume = Printable(arguments.operands[0]);
  if (arguments.Has("json")) {
    fmt::print("{}\n", Dump({{"added_features", ListOfFeatures(added)}}));
  } else if (!arguments.Has("quiet") && added.empty()) {
    fmt::print("{}: is up to date\n", volume);
  } else if (!arguments.Has("quiet")) {
    fmt::print("{}: added {}, so epsfs 0.1 can no longer open it\n", volume, added);
  }
  return 0;
}

}  // namespace

Command UpgradeCommand() {
  return {.name = "upgrade",
          .summary = "Give a volume the format's newer features, mounted or not",
          .operands = {"VOLUME|DIR"},
          .options = {kQuietOption, kJsonOption},
          .details =
              R"(It adds the feature paged_space_map, which mkfs gives only to volumes of 4 TiB
or more. A mount then reads a summary of the space in use rather than all of it,
so a large and full volume mounts much sooner, and in less memory.

An upgrade cannot be undone, and epsfs 0.1 refuses an upgraded volume. It is
safe to interrupt. 'epsfs info' lists a volume's features. On a mounted volume,
only root and whoever mounted it may do this.

Examples:
  epsfs upgrade volume.img
  epsfs upgrade /mnt
)",
          .run = RunUpgrade};
}

}  // namespace epsfs::tools
