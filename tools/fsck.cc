#include "base/thread_pool.h"
#include "fs/volume.h"
#include "tools/commands.h"
#include "tools/progress.h"
#include "tools/text.h"
#include "tools/volume_path.h"

namespace epsfs::tools {
namespace {

// Of fsck(8).
constexpr int kClean = 0;
constexpr int kErrorsLeft = 4;
constexpr int kOperationalError = 8;
constexpr int kFsckUsageError = 16;

class Report final : public Findings {
 public:
  explicit Report(const Clock& clock) : progress_(clock) {}

  void Problem(std::string_view description) override {
    ++problems_;
    Print(description);
  }
  void Progress(std::string_view phase, uint64_t done, uint64_t total) override {
    progress_.Show(phase, done, total);
  }

  void Print(std::string_view line) {
    progress_.Clear();
    fmt::print("{}\n", Printable(line));
  }
  uint64_t problems() const { return problems_; }

 private:
  tools::Progress progress_;
  uint64_t problems_ = 0;
};

int RunFsck(const Arguments& arguments) {
  if (arguments.Has("no") && (arguments.Has("preen") || arguments.Has("yes"))) {
    FailUsage("-n cannot be combined with -p or -y");
  }
  const std::string& path = arguments.operands[0];
  const std::unique_ptr<FileDevice> device = OpenVolumeDevice(path, FileDevice::Access::kRead);
  SystemClock clock;
  ThreadPool pool;
  const Environment environment{clock, pool,
                                [&](std::string_view line) { Complain(arguments.program, line); }};
  Report report(clock);
  VolumeSpace space;
  try {
    Volume volume(*device, environment, {.cache_bytes = 256 * kMiB, .read_only = true});
    volume.Check(report);
    space = volume.space();
  } catch (const Error& error) {
    if (error.code() != EIO) throw;
    report.Problem(error.what());
  }

  if (report.problems() > 0) {
    report.Print(fmt::format("{}: damaged: {} {} found, and nothing changed", path,
                             report.problems(), report.problems() == 1 ? "problem" : "problems"));
    return kErrorsLeft;
  }
  report.Print(fmt::format("{}: clean, {} files, {} of {} used", path, space.used_inodes,
                           FormatSize(SaturatingSub(space.total_bytes, space.available_bytes)),
                           FormatSize(space.total_bytes)));
  return kClean;
}

}  // namespace

Command FsckCommand() {
  return {
      .name = "fsck",
      .summary = "Check a volume that is not mounted",
      .operands = {"VOLUME"},
      .options = {{'n', "no", "", "never write to the volume"},
                  {'p', "preen", "", "as boot scripts pass it; the same as -n"},
                  {'a', "auto", "", "the same as -p"},
                  {'y', "yes", "", "as boot scripts pass it; the same as -n"},
                  {'f', "force", "", "check everything, as is always done"}},
      .details = R"(It reads everything, and checks checksums, tree order, allocation, zones, link
counts and the namespace. It does not repair. A volume that was not unmounted
cleanly is not damaged: it is checked as the next mount will find it.

Exit codes: 0 clean, 4 damaged, 8 could not be checked, 16 wrong usage.

Example:
  fsck.epsfs -n volume.img
)",
      .run = RunFsck,
      .usage_exit_code = kFsckUsageError,
      .failure_exit_code = kOperationalError};
}

}  // namespace epsfs::tools
