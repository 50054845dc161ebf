#include "bench/load/latencies.h"

#include <algorithm>

#include "base/error.h"
#include "base/units.h"

namespace epsfs::bench {

double Percentile(std::span<Sample> samples, size_t per_mille) {
  EPSFS_ASSERT(!samples.empty() && per_mille > 0 && per_mille <= 1000);
  const auto ranked = samples.begin() + DivideUp(samples.size() * per_mille, 1000) - 1;
  std::ranges::nth_element(samples, ranked, {}, &Sample::latency);
  return ranked->latency;
}

std::vector<Window> Timeline(std::span<const Sample> samples, size_t count) {
  if (samples.empty()) return {};
  const double width = std::ranges::max(samples, {}, &Sample::end).end / static_cast<double>(count);
  std::vector<Window> windows(count);
  for (const Sample& sample : samples) {
    Window& window = windows[std::min(static_cast<size_t>(sample.end / width), count - 1)];
    window.end = std::max(window.end, sample.end);
    window.worst = std::max(window.worst, sample.latency);
    ++window.finished;
  }
  std::erase_if(windows, [](const Window& window) { return window.finished == 0; });
  for (size_t i = 1; i < windows.size(); ++i) windows[i].finished += windows[i - 1].finished;
  return windows;
}

}  // namespace epsfs::bench
