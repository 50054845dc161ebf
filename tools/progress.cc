#include "tools/progress.h"

#include <fmt/core.h>
#include <unistd.h>

#include <cstdio>

namespace epsfs::tools {
namespace {

constexpr auto kInterval = std::chrono::milliseconds(200);
constexpr const char* kEraseLine = "\r\033[K";

}  // namespace

Progress::Progress(const Clock& clock)
    : clock_(clock), on_terminal_(isatty(STDERR_FILENO) != 0), last_shown_(clock.Now()) {}

void Progress::Show(std::string_view phase, uint64_t done, uint64_t total) {
  if (!on_terminal_) return;
  const Duration now = clock_.Now();
  if (phase != phase_) {
    phase_ = phase;
    phase_began_ = now;
  }
  if (now - last_shown_ < kInterval) return;
  last_shown_ = now;

  std::string line = fmt::format("{}{}", kEraseLine, phase);
  if (done > 0 && done <= total) {
    const double share = static_cast<double>(done) / static_cast<double>(total);
    const std::chrono::duration<double> left = (now - phase_began_) * ((1 - share) / share);
    line += fmt::format(": {:.0f}%, {:.0f} s left", 100 * share, left.count());
  }
  std::fputs(line.c_str(), stderr);
  visible_ = true;
}

void Progress::Clear() {
  if (visible_) std::fputs(kEraseLine, stderr);
  visible_ = false;
}

}  // namespace epsfs::tools
