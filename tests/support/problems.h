// Findings that keep what a check reports.
#pragma once

#include <string>

#include "base/findings.h"

namespace epsfs {

class Problems final : public Findings {
 public:
  void Problem(std::string_view description) override { (text_ += description) += '\n'; }

  // A line for each problem.
  const std::string& text() const { return text_; }

 private:
  std::string text_;
};

}  // namespace epsfs
