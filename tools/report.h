// Prints findings as they come, a line for each, and counts them.
#pragma once

#include <fmt/core.h>

#include "base/findings.h"
#include "tools/progress.h"
#include "tools/text.h"

namespace epsfs::tools {

class Report : public Findings {
 public:
  explicit Report(const Clock& clock) : progress_(clock) {}

  void Problem(std::string_view description) override {
    ++problems_;
    Print(description);
  }
  void Corrected(std::string_view description) override {
    ++corrections_;
    Print(description);
  }
  void Damaged(std::string_view path, std::string_view how) override {
    ++damaged_files_;
    Print(fmt::format("damaged: {}: {}", path, how));
  }
  void Progress(std::string_view phase, uint64_t done, uint64_t total) override {
    progress_.Show(phase, done, total);
  }

  // The line is out before this returns, since a repair then forgets what it has told.
  virtual void Print(std::string_view line) {
    progress_.Clear();
    fmt::print("{}\n", Printable(line));
    if (std::fflush(stdout) != 0) throw std::runtime_error("cannot write to standard output");
  }

  uint64_t problems() const { return problems_; }
  uint64_t corrections() const { return corrections_; }
  uint64_t damaged_files() const { return damaged_files_; }

 private:
  tools::Progress progress_;
  uint64_t problems_ = 0;
  uint64_t corrections_ = 0;
  uint64_t damaged_files_ = 0;
};

// Such as "1 file" or "2 files".
inline std::string Count(uint64_t count, std::string_view noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

}  // namespace epsfs::tools
