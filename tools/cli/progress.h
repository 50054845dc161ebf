// One line on standard error that shows how far some work has come, such as "importing: 1.5 GiB,
// 300 MiB/s, 40%, 8 s left". Nothing is shown with --quiet or off a terminal. Not thread-safe.
#pragma once

#include <chrono>
#include <string>
#include <string_view>

#include "tools/cli/command.h"

namespace epsfs::tools {

class Progress {
 public:
  explicit Progress(const Arguments& arguments);
  ~Progress() { Clear(); }

  // `phase` names the work, and tells whether the counts are bytes. A total of 0 means unknown.
  // Also throws once Ctrl-C has been caught, so work that reports progress can be interrupted.
  void Show(std::string_view phase, uint64_t done, uint64_t total);
  // Erases the line. Call this before printing anything else.
  void Clear();
  bool enabled() const { return enabled_; }

 private:
  const bool enabled_;
  bool visible_ = false;
  std::string phase_;
  std::chrono::steady_clock::time_point phase_began_;
  std::chrono::steady_clock::time_point last_shown_ = std::chrono::steady_clock::now();
};

}  // namespace epsfs::tools
