// Findings that keep what a check reports.
#pragma once

#include <set>
#include <string>

#include "base/findings.h"

namespace epsfs {

class Problems final : public Findings {
 public:
  void Problem(std::string_view description) override { (text_ += description) += '\n'; }
  void Damaged(std::string_view path, std::string_view how) override {
    Problem("damaged: " + std::string(path) + ": " + std::string(how));
    damaged_.emplace(path);
  }

  const std::set<std::string>& damaged() const { return damaged_; }
  // A line for each problem.
  const std::string& text() const { return text_; }

 private:
  std::string text_;
  std::set<std::string> damaged_;
};

}  // namespace epsfs
