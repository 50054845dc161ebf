#include "tools/cli/progress.h"

#include <fmt/format.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <cmath>
#include <cstdio>

#include "tools/cli/interruption.h"
#include "tools/cli/text.h"

namespace epsfs::tools {
namespace {

constexpr auto kInterval = std::chrono::milliseconds(200);
constexpr const char* kEraseLine = "\r\033[K";

std::string FormatTimeLeft(double seconds) {
  if (seconds < 100) return fmt::format("{:.0f} s", std::ceil(seconds));
  if (seconds < 6000) return fmt::format("{:.0f} min", seconds / 60);
  return fmt::format("{:.1f} h", seconds / 3600);
}

// A line that wraps cannot be erased.
size_t UsableColumns() {
  winsize size{};
  return ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col > 0 ? size.ws_col - 1 : 79;
}

bool CountsBytes(std::string_view phase) {
  return phase == "segments" || phase == "trimming" || phase == "importing" ||
         phase == "exporting" || phase == "sending" || phase == "receiving";
}

}  // namespace

Progress::Progress(const Arguments& arguments)
    : enabled_(isatty(STDERR_FILENO) != 0 && !arguments.Has("quiet")) {}

void Progress::Show(std::string_view phase, uint64_t done, uint64_t total) {
  RequireUninterrupted();
  if (!enabled_ || phase.empty()) return;
  const auto now = std::chrono::steady_clock::now();
  if (phase != phase_) {
    phase_ = phase;
    phase_began_ = now;
  }
  if (now - last_shown_ < kInterval) return;
  last_shown_ = now;

  const auto amount = [phase](uint64_t count) {
    return CountsBytes(phase) ? FormatSize(count) : std::to_string(count);
  };
  std::string line(phase);
  if (done > 0 && now > phase_began_) {
    const double rate =
        static_cast<double>(done) / std::chrono::duration<double>(now - phase_began_).count();
    line += fmt::format(": {}, {}/s", amount(done), amount(static_cast<uint64_t>(rate)));
    if (done <= total) {
      line += fmt::format(", {:.0f}%, {} left",
                          100 * static_cast<double>(done) / static_cast<double>(total),
                          FormatTimeLeft(static_cast<double>(total - done) / rate));
    }
  }
  std::fputs((kEraseLine + line.substr(0, UsableColumns())).c_str(), stderr);
  visible_ = true;
}

void Progress::Clear() {
  if (visible_) std::fputs(kEraseLine, stderr);
  visible_ = false;
}

}  // namespace epsfs::tools
