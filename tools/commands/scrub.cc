#include <algorithm>

#include "fs/control/client.h"
#include "fs/volume.h"
#include "storage/superblock.h"
#include "tools/access/volume_path.h"
#include "tools/cli/interruption.h"
#include "tools/cli/report.h"
#include "tools/cli/text.h"
#include "tools/commands/command_table.h"

namespace epsfs::tools {
namespace {

constexpr int kDamageRemains = 4;  // The same exit code as fsck's.

void ScrubVolume(const std::string& path, const Environment& environment, Findings& findings) {
  VolumeOptions options{.cache_bytes = kCommandCacheBytes};
  const std::unique_ptr<Device> device = OpenVolumeDeviceAsAllowed(path, options.read_only);
  if (options.read_only) environment.log(path + " is write-protected, so nothing can be healed");
  std::optional<Volume> volume;
  try {
    // Opening a volume for writing already mends its superblocks.
    const auto inspect = [&] { return InspectSuperblocks(*device, ReadSuperblock(*device)); };
    const std::vector<std::string> faults = inspect();
    volume.emplace(*device, environment, options);
    for (const std::string& fault : faults) {
      if (std::ranges::count(inspect(), fault) == 0) findings.Corrected(fault + "; written anew");
    }
  } catch (const Error& error) {
    if (error.code() != EIO) throw;
    findings.Problem(error.what());
    return;
  }
  ThenClose(*volume, [&] { volume->integrity().Scrub(findings); });
}

int RunScrub(const Arguments& arguments) {
  const std::string& path = arguments.operands[0];
  CatchInterruptions();
  Report report(arguments);
  if (const std::optional<control::MountEntry> mount = MountMeantBy(path)) {
    control::ScrubMount(mount->directory, report);
  } else {
    ScrubVolume(path, LocalEnvironment(arguments).environment, report);
  }
  if (report.problems() > 0) {
    report.Conclude("damaged",
                    fmt::format("{}: damaged: {} left, {} healed, {}; see fsck.epsfs -y, and "
                                "delete any snapshot that is named",
                                path, Count(report.problems(), "problem"), report.corrections(),
                                Count(report.damaged_files(), "damaged file")));
    return kDamageRemains;
  }
  report.Conclude(
      report.corrections() > 0 ? "healed" : "clean",
      fmt::format("{}: clean, {} healed", path, Count(report.corrections(), "problem")));
  return 0;
}

}  // namespace

Command ScrubCommand() {
  return {.name = "scrub",
          .summary = "Verify a volume, mounted or not, and heal what can be",
          .operands = {"VOLUME|DIR"},
          .options = {kJsonOption},
          .details =
              R"(It reads every copy of everything, and writes a bad copy anew from its good
twin. File data has no twin: each file that cannot be read in full is named on a
line that starts with "damaged:", by its path within the volume. Nothing is
dropped. A mounted volume stays in use; only root and whoever mounted it may
scrub it.

The JSON has "status" ("clean", "healed" or "damaged"), the lists "healed" and
"problems", and "damaged_files", each with "path" and "reason".

Exit codes: 0 clean or healed, 4 damage remains, 1 could not finish,
2 wrong usage.

Example:
  epsfs scrub /mnt
)",
          .run = RunScrub};
}

}  // namespace epsfs::tools
