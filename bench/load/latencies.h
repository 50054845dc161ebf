// Summaries of how long each operation of a load took.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

namespace epsfs::bench {

// In seconds. `end` counts from the start of the load.
struct Sample {
  double end = 0;
  double latency = 0;
};

// A slice of a load's time.
struct Window {
  double end = 0;
  size_t finished = 0;  // Operations that ended in this window or before it.
  double worst = 0;     // Of those that ended in it.
};

// The least latency that `per_mille` thousandths of the samples do not exceed. There must be a
// sample. Reorders them.
double Percentile(std::span<Sample> samples, size_t per_mille);

// Cuts the time up to the last sample into `count` equal windows, and leaves out the empty ones.
std::vector<Window> Timeline(std::span<const Sample> samples, size_t count);

}  // namespace epsfs::bench
