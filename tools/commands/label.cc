#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <fstream>

#include "tools/access/run_control.h"
#include "tools/access/volume_path.h"
#include "tools/cli/text.h"
#include "tools/commands/command_table.h"

namespace epsfs::tools {
namespace {

// udev probes a device again when a writer closes it. A daemon keeps it open, so udev must be told.
void TellUdev(const std::string& volume) {
  struct stat status{};
  if (stat(volume.c_str(), &status) != 0 || !S_ISBLK(status.st_mode)) return;
  std::ofstream(
      fmt::format("/sys/dev/block/{}:{}/uevent", major(status.st_rdev), minor(status.st_rdev)))
      << "change";
}

int RunLabel(const Arguments& arguments) {
  const bool sets = arguments.operands.size() > 1;
  if (sets) CheckLabel(arguments.operands[1]);
  const Json result =
      sets ? RunControl(arguments, {"set-label", arguments.operands[1]}, FileDevice::Access::kWrite)
           : RunControl(arguments, {"label"}, FileDevice::Access::kRead);
  if (const auto mount = MountMeantBy(arguments.operands[0]); mount && sets) {
    TellUdev(mount->source);
  }
  if (arguments.Has("json")) {
    fmt::print("{}\n", Dump(result));
  } else if (!sets) {
    fmt::print("{}\n", ForOutput(result.at("label").get<std::string>()));
  }
  return 0;
}

}  // namespace

Command LabelCommand() {
  return {
      .name = "label",
      .summary = "Show or change the label of a volume",
      .operands = {"VOLUME|DIR", "[LABEL]"},
      .options = {kJsonOption},
      .details = R"(A label has up to 255 bytes, and an empty one removes it. On a mounted volume,
only root and whoever mounted it may change it.

Examples:
  epsfs label volume.img
  epsfs label /mnt backup
)",
      .run = RunLabel};
}

}  // namespace epsfs::tools
