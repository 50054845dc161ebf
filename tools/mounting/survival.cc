#include "tools/mounting/survival.h"

#include <fmt/format.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <cerrno>
#include <chrono>
#include <fstream>
#include <string_view>
#include <thread>
#include <vector>

#include "base/error.h"
#include "fs/control/captured_errors.h"
#include "tools/cli/text.h"
#include "tools/mounting/process.h"

namespace epsfs::tools {
namespace {

constexpr auto kTimeForSystemd = std::chrono::seconds(5);

// Whether one of this process's control groups has a name that ends like that.
bool IsInGroup(std::string_view ending) {
  std::ifstream groups("/proc/self/cgroup");
  for (std::string line; std::getline(groups, line);) {
    if (line.ends_with(ending)) return true;
  }
  return false;
}

// Without default dependencies, a shutdown leaves the scope alone and so unmounts the volume in
// order, after whatever uses it has stopped.
void StartScope(const std::string& scope, const std::string& volume) {
  std::vector<std::string> call = {"busctl", "call", "--system", "org.freedesktop.systemd1"};
  const auto add = [&call](std::initializer_list<std::string> words) {
    call.insert(call.end(), words);
  };
  add({"/org/freedesktop/systemd1", "org.freedesktop.systemd1.Manager", "StartTransientUnit"});
  add({"ssa(sv)a(sa(sv))", scope, "fail", "4"});  // Four properties follow.
  add({"PIDs", "au", "1", std::to_string(getpid())});
  add({"Description", "s", "epsfs daemon for " + Printable(volume)});
  add({"DefaultDependencies", "b", "false"});
  add({"CollectMode", "s", "inactive-or-failed"});
  add({"0"});  // No auxiliary units.
  const control::CapturedErrors errors;
  if (RunProgram(call, kTimeForSystemd) != 0) {
    Fail(EPERM, "systemd did not start {}: {}", scope, errors.LastLine());
  }
}

}  // namespace

void SurviveMemoryPressure() {
  prctl(PR_SET_IO_FLUSHER, 1UL, 0UL, 0UL, 0UL);
  std::ofstream("/proc/self/oom_score_adj") << "-1000";
}

void SurviveLeavingTheInitrd() {
  // systemd looks at the first character of the command line, to which this name points.
  if (access("/etc/initrd-release", F_OK) == 0) program_invocation_name[0] = '@';
}

void LeaveCallersUnit(const std::string& volume) {
  // A user could only move to that user's own manager, which ends at the last logout. A mount unit
  // lasts as long as its mount.
  if (geteuid() != 0 || access("/run/systemd/system", F_OK) != 0 || IsInGroup(".mount")) return;
  const std::string scope = fmt::format("epsfs-{}.scope", getpid());
  StartScope(scope, volume);
  const auto deadline = std::chrono::steady_clock::now() + kTimeForSystemd;
  while (!IsInGroup("/" + scope)) {
    if (std::chrono::steady_clock::now() > deadline) {
      Fail(ETIMEDOUT, "systemd has not started {} in time", scope);
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(2));
  }
}

}  // namespace epsfs::tools
