#include "fs/volume.h"
#include "lib/footholds.h"
#include "lib/open_volume.h"
#include "lib/signatures.h"
#include "storage/superblock.h"
#include "tools/access/volume_path.h"
#include "tools/cli/report.h"
#include "tools/cli/text.h"
#include "tools/commands/command_table.h"

namespace epsfs::tools {
namespace {

// The exit codes that fsck(8) defines.
constexpr int kClean = 0;
constexpr int kErrorsCorrected = 1;
constexpr int kErrorsLeft = 4;
constexpr int kOperationalError = 8;
constexpr int kFsckUsageError = 16;

// Ends a check at its first problem, which the repair will find again.
class UntilFirstProblem final : public Findings {
 public:
  struct Found : std::exception {};

  explicit UntilFirstProblem(Report& report) : report_(report) {}

  void Problem(std::string_view /*description*/) override { throw Found(); }
  void Progress(std::string_view phase, uint64_t done, uint64_t total) override {
    report_.Progress(phase, done, total);
  }

 private:
  Report& report_;
};

// Opens the volume for reading only. Unless `in_full`, reads only what a mount would.
VolumeSpace CheckVolume(const std::string& path, bool in_full, const Environment& environment,
                        Findings& findings) {
  const std::unique_ptr<Device> device = OpenVolumeDevice(path, FileDevice::Access::kRead);
  try {
    Volume volume(*device, environment, {.cache_bytes = kCommandCacheBytes, .read_only = true});
    if (in_full) {
      volume.integrity().Check(findings);
    } else {
      for (const std::string& fault : InspectSuperblocks(*device, ReadSuperblock(*device))) {
        findings.Problem(fault);
      }
      volume.GetAttributes(kRootInode);
    }
    return volume.space();
  } catch (const Error& error) {
    if (error.code() != EIO && error.code() != ESTALE) throw;
    findings.Problem(error.what());
    return {};
  }
}

int RepairVolume(const std::string& path, RepairScope scope, const Environment& environment,
                 Report& report) {
  const std::unique_ptr<Device> device = OpenVolumeDevice(path, FileDevice::Access::kWrite);
  if (!VolumeIntegrity::Repair(*device, environment, {.scope = scope}, report)) {
    report.Conclude("damaged",
                    fmt::format("{}: still damaged: {}", path,
                                scope == RepairScope::kLossless
                                    ? "the rest cannot be repaired without loss, which takes -y"
                                    : "the rest cannot be repaired"));
    return kErrorsLeft;
  }
  report.Conclude("repaired", fmt::format("{}: repaired, with {}", path,
                                          Count(report.damaged_files(), "damaged file")));
  return kErrorsCorrected;
}

std::string DescribeFootholds(const lib::Footholds& footholds) {
  return fmt::format("{} of an earlier filesystem ({})",
                     Count(footholds.size(), "spare superblock"), footholds.begin()->second);
}

// A foothold is a spare superblock from which another fsck could rebuild an earlier filesystem over
// the volume. mkfs.epsfs 0.1 left them in place. They are no damage, so the exit code ignores them.
void EraseOrReportFootholds(const Arguments& arguments, bool erases, const Environment& environment,
                            Report& report) {
  const std::string& path = arguments.operands[0];
  lib::Footholds footholds;
  {
    const std::unique_ptr<Device> device = OpenVolumeDevice(path, FileDevice::Access::kRead);
    footholds = lib::FindFootholds(*device);
    // A filesystem that still has its first superblock was made after the volume.
    if (footholds.empty() || lib::DescribeForeignContents(*device, kMarginBytes)) return;
  }
  bool read_only = !erases;
  if (const auto device = OpenVolumeDeviceAsAllowed(path, read_only); !read_only) {
    const lib::Footholds erased = lib::EraseFootholdsAroundVolume(*device, environment, footholds);
    if (!erased.empty()) report.Corrected("erased " + DescribeFootholds(erased));
    for (const auto& [offset, owner] : erased) footholds.erase(offset);
  }
  if (footholds.empty()) return;
  Complain(arguments.program,
           fmt::format(
               "warning: {} has {}, with which another fsck could wreck the volume; {}", path,
               DescribeFootholds(footholds),
               read_only ? "fsck.epsfs -pf erases them" : "free some space, and run this again"));
}

// What -v and -t add to the summary of a clean volume.
std::string FsckDetails(const Arguments& arguments, Duration elapsed) {
  std::string details;
  if (arguments.Has("verbose")) {
    const Superblock superblock =
        ReadSuperblock(*OpenVolumeDevice(arguments.operands[0], FileDevice::Access::kRead));
    details = fmt::format(", UUID {}, {}", lib::FormatUuid(superblock.uuid),
                          superblock.clean ? "unmounted cleanly" : "with a log to replay");
  }
  if (arguments.Has("time")) {
    details += fmt::format(", in {:.1f} s", std::chrono::duration<double>(elapsed).count());
  }
  return details;
}

int RunFsck(const Arguments& arguments) {
  const bool preen = arguments.Has("preen") || arguments.Has("auto");
  const bool repairs = preen || arguments.Has("yes");
  if (repairs && arguments.Has("no")) FailUsage("-n cannot be combined with -p or -y");
  // Without this check, "-C -y" would take -y for the value of -C, and repair nothing.
  if (const auto descriptor = arguments.Last("progress");
      descriptor && (descriptor->find_first_not_of("-0123456789") != std::string::npos)) {
    FailUsage("--progress: '{}' is not a file descriptor", *descriptor);
  }
  const bool in_full = !preen || arguments.Has("yes") || arguments.Has("force");
  const std::string& path = arguments.operands[0];
  LocalEnvironment local(arguments);
  const Environment& environment = local.environment;
  const Duration began = local.clock.Now();
  Report report(arguments);
  UntilFirstProblem until_first_problem(report);
  VolumeSpace space;
  try {
    space = CheckVolume(path, in_full, environment,
                        repairs ? static_cast<Findings&>(until_first_problem) : report);
  } catch (const UntilFirstProblem::Found&) {
    return RepairVolume(path,
                        arguments.Has("yes") ? RepairScope::kEverything : RepairScope::kLossless,
                        environment, report);
  }

  if (report.problems() > 0) {
    report.Conclude("damaged", fmt::format("{}: damaged: {} found, and nothing changed", path,
                                           Count(report.problems(), "problem")));
    return kErrorsLeft;
  }
  if (in_full) EraseOrReportFootholds(arguments, repairs, environment, report);
  report.Conclude(
      "clean",
      fmt::format("{}: clean, {}, {} of {} used{}{}", path, Count(space.used_inodes, "file"),
                  FormatSize(SaturatingSub(space.total_bytes, space.available_bytes)),
                  FormatSize(space.total_bytes), FsckDetails(arguments, local.clock.Now() - began),
                  in_full ? "" : " (-f reads it all)"));
  return kClean;
}

}  // namespace

Command FsckCommand() {
  return {.name = "fsck",
          .summary = "Check and repair a volume that is not mounted",
          .operands = {"VOLUME"},
          .options = {{'n', "no", "", "never write to the volume (the default)"},
                      {'p', "preen", "", "repair only what loses nothing"},
                      {'a', "auto", "", "the same as -p"},
                      {'y', "yes", "", "repair everything, and drop what cannot be read"},
                      {'f', "force", "", "with -p, read everything all the same"},
                      {'v', "verbose", "", "also print the UUID, and how it was last closed"},
                      {'t', "time", "", "also print how long the check took"},
                      kJsonOption,
                      {'C', "progress", "FD", "no effect: a terminal always shows progress"},
                      {'D', "optimize", "", "no effect: directories are always in order"}},
          .details =
              R"(It reads everything, and checks checksums, tree order, allocation, zones, link
counts and the namespace. A volume that was not unmounted cleanly is not
damaged: it is checked as the next mount will find it, and left as it is.
For a quick boot, -p goes no further if the superblocks are whole and the
volume would mount.

With -y, each file that is no longer whole is named on a line that starts with
"damaged:". Keep that list: a later run finds nothing. What no directory holds
goes to lost+found. A repair that is cut short is finished by running it again.

A full check of a clean volume also warns of the spare superblocks of an earlier
filesystem, such as ext4. With -pf or -y it erases them, and still exits with 0.

The JSON has "status" ("clean", "repaired" or "damaged"), the lists "healed" and
"problems", and "damaged_files", each with "path" and "reason".

Exit codes: 0 clean, 1 repaired, 4 damaged, 8 could not be checked,
16 wrong usage.

Examples:
  fsck.epsfs -n volume.img
  fsck.epsfs -y volume.img | tee fsck.log
)",
          .run = RunFsck,
          .usage_exit_code = kFsckUsageError,
          .failure_exit_code = kOperationalError};
}

}  // namespace epsfs::tools
