// One line on standard error that shows how far some work has come. In a pipe there is none.
#pragma once

#include <string>
#include <string_view>

#include "base/environment.h"

namespace epsfs::tools {

class Progress {
 public:
  enum class Unit : uint8_t { kItems, kBytes };

  // The unit in which the layers below count that phase.
  static Unit UnitOf(std::string_view phase);

  explicit Progress(const Clock& clock);
  ~Progress() { Clear(); }

  // With a total of 0 it shows no time left.
  void Show(std::string_view phase, uint64_t done, uint64_t total, Unit unit);
  // Makes way for other output.
  void Clear();
  bool on_terminal() const { return on_terminal_; }

 private:
  const Clock& clock_;
  const bool on_terminal_;
  bool visible_ = false;
  std::string phase_;
  Duration phase_began_{};
  Duration last_shown_;
};

}  // namespace epsfs::tools
