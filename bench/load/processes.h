// Runs one load in several processes at once.
#pragma once

#include <cstdint>
#include <functional>

#include "bench/load/load.h"

namespace epsfs::bench {

// Calls `work` in each of `count` new processes. Prints the time until the last process ended, and
// the latencies of all. Throws if any process fails. The caller must have no other thread.
void TimeProcesses(uint64_t count,
                   const std::function<void(uint64_t process, Stopwatch& watch)>& work);

}  // namespace epsfs::bench
