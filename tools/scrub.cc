#include <atomic>
#include <csignal>
#include <nlohmann/json.hpp>

#include "base/thread_pool.h"
#include "fs/fuse/control.h"
#include "fs/volume.h"
#include "tools/commands.h"
#include "tools/report.h"
#include "tools/volume_path.h"

namespace epsfs::tools {
namespace {

constexpr int kDamageRemains = 4;  // As for fsck.

using Json = nlohmann::ordered_json;

// The first signal lets the scrub end in good order. A second ends the program.
std::atomic<bool> interrupted = false;

void CatchInterruptions() {
  struct sigaction action{};
  action.sa_handler = [](int) { interrupted = true; };
  action.sa_flags = static_cast<int>(SA_RESETHAND | SA_RESTART);
  for (const int signal : {SIGINT, SIGTERM}) sigaction(signal, &action, nullptr);
}

class ScrubReport final : public Report {
 public:
  ScrubReport(const Clock& clock, bool json) : Report(clock), json_(json) {}

  void Problem(std::string_view description) override {
    Report::Problem(description);
    if (json_) lists_["problems"].push_back(description);
  }
  void Corrected(std::string_view description) override {
    Report::Corrected(description);
    if (json_) lists_["healed"].push_back(description);
  }
  void Damaged(std::string_view path, std::string_view how) override {
    Report::Damaged(path, how);
    if (json_) lists_["damaged_files"].push_back({{"path", path}, {"damage", how}});
  }
  void Progress(std::string_view phase, uint64_t done, uint64_t total) override {
    if (interrupted) throw std::runtime_error("interrupted");
    Report::Progress(phase, done, total);
  }
  void Print(std::string_view line) override {
    if (!json_) Report::Print(line);
  }

  void Conclude(const std::string& path) {
    const char* status = problems() > 0 ? "damaged" : (corrections() > 0 ? "healed" : "clean");
    if (json_) {
      Json result = {{"status", status}};
      result.update(lists_);
      // A name need not be UTF-8, which JSON must be.
      Report::Print(result.dump(-1, ' ', true, Json::error_handler_t::replace));
    } else if (problems() > 0) {
      Print(fmt::format("{}: damaged: {} left, {} healed, {}; see fsck.epsfs -y", path,
                        Count(problems(), "problem"), corrections(),
                        Count(damaged_files(), "damaged file")));
    } else {
      Print(fmt::format("{}: clean, {} healed", path, Count(corrections(), "problem")));
    }
  }

 private:
  const bool json_;
  Json lists_ = {
      {"healed", Json::array()}, {"problems", Json::array()}, {"damaged_files", Json::array()}};
};

void ScrubVolume(const std::string& path, const Environment& environment, Findings& findings) {
  VolumeOptions options{.cache_bytes = 256 * kMiB};
  const std::unique_ptr<FileDevice> device = OpenVolumeDeviceAsAllowed(path, options.read_only);
  if (options.read_only) environment.log(path + " is write-protected, so nothing can be healed");
  std::optional<Volume> volume;
  try {
    volume.emplace(*device, environment, options);
  } catch (const Error& error) {
    if (error.code() != EIO) throw;
    findings.Problem(error.what());
    return;
  }
  volume->Scrub(findings);
  volume->Close();
}

int RunScrub(const Arguments& arguments) {
  const std::string& path = arguments.operands[0];
  CatchInterruptions();
  SystemClock clock;
  ScrubReport report(clock, arguments.Has("json"));
  if (const std::optional<fuse::MountEntry> mount = FindMount(path)) {
    fuse::ScrubMount(mount->directory, report);
  } else if (struct stat status{}; stat(path.c_str(), &status) == 0 && S_ISDIR(status.st_mode)) {
    Fail(EINVAL, "{} is not an epsfs mount point", path);
  } else {
    ThreadPool pool;
    ScrubVolume(path,
                {clock, pool, [&](std::string_view line) { Complain(arguments.program, line); }},
                report);
  }
  report.Conclude(path);
  return report.problems() > 0 ? kDamageRemains : 0;
}

}  // namespace

Command ScrubCommand() {
  return {.name = "scrub",
          .summary = "Verify all that a volume holds, mounted or not, and heal what can be",
          .operands = {"VOLUME|DIR"},
          .options = {{'\0', "json", "", "print the result as one JSON object"}},
          .details =
              R"(It reads every copy of everything, and writes a bad copy anew from its good twin.
File data has no twin: each file that cannot be read in full is named on a line
that starts with "damaged:", by its path within the volume. Nothing is dropped.
A mounted volume stays in use; only root and whoever mounted it may scrub it.

The JSON has "status" ("clean", "healed" or "damaged"), the lists "healed" and
"problems", and "damaged_files", each with "path" and "damage".

Exit codes: 0 clean or healed, 4 damage remains, 1 could not finish,
2 wrong usage.

Example:
  epsfs scrub /mnt
)",
          .run = RunScrub};
}

}  // namespace epsfs::tools
