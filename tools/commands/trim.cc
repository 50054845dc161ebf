#include "tools/access/run_control.h"
#include "tools/cli/text.h"
#include "tools/commands/command_table.h"

namespace epsfs::tools {
namespace {

int RunTrim(const Arguments& arguments) {
  const Json result = RunControl(arguments, {"trim"}, FileDevice::Access::kWrite);
  if (arguments.Has("json")) {
    fmt::print("{}\n", Dump(result));
  } else if (!arguments.Has("quiet")) {
    fmt::print("{}: trimmed {} of free space\n", Printable(arguments.operands[0]),
               FormatSize(result.at("trimmed_bytes")));
  }
  return 0;
}

}  // namespace

Command TrimCommand() {
  return {.name = "trim",
          .summary = "Give free space back to the SSD, or to the image's host",
          .operands = {"VOLUME|DIR"},
          .options = {kQuietOption, kJsonOption},
          .details =
              R"(An image keeps its size, and takes less room: see du. As with fstrim, the amount
shown can include space that was given back before. The mount option discard
does the same all the time. On a mounted volume, only root and whoever mounted
it may do this.

Examples:
  epsfs trim volume.img
  epsfs trim /mnt
)",
          .run = RunTrim};
}

}  // namespace epsfs::tools
