// The clock and the executor on which the library runs a volume.
#pragma once

#include <memory>
#include <optional>

#include "base/environment.h"

namespace epsfs::lib {

class Runtime {
 public:
  // Without `fixed_time`, a Runtime has the system's clock and a pool of threads.
  //
  // `fixed_time` is for reproducible images, where the same calls from one thread give the same
  // bytes. The wall clock is frozen at that time, and work is done only when a caller needs it,
  // never in the background. The commit interval then has no effect: only Sync and Close are sure
  // to commit.
  explicit Runtime(std::optional<Timestamp> fixed_time);

  Clock& clock() const { return *clock_; }
  Executor& executor() const { return *executor_; }

 private:
  std::unique_ptr<Clock> clock_;
  std::unique_ptr<Executor> executor_;
};

}  // namespace epsfs::lib
