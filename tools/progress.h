// One line on standard error that shows how far some work has come. In a pipe there is none.
#pragma once

#include <string>
#include <string_view>

#include "base/environment.h"

namespace epsfs::tools {

class Progress {
 public:
  explicit Progress(const Clock& clock);
  ~Progress() { Clear(); }

  void Show(std::string_view phase, uint64_t done, uint64_t total);
  // Makes way for other output.
  void Clear();

 private:
  const Clock& clock_;
  const bool on_terminal_;
  bool visible_ = false;
  std::string phase_;
  Duration phase_began_{};
  Duration last_shown_;
};

}  // namespace epsfs::tools
