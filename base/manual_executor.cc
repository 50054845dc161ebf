#include "base/manual_executor.h"

#include <algorithm>
#include <iterator>
#include <utility>

namespace epsfs {

Timestamp ManualExecutor::WallTime() const {
  constexpr int64_t kStartSeconds = 1'700'000'000;
  const auto seconds = std::chrono::floor<std::chrono::seconds>(now_);
  return {.seconds = kStartSeconds + seconds.count(),
          .nanoseconds = static_cast<uint32_t>((now_ - seconds).count())};
}

void ManualExecutor::Post(Duration delay, std::function<void()> work) {
  queue_.emplace(now_ + delay, std::move(work));
}

bool ManualExecutor::RunOne(uint64_t choice) {
  const auto due = static_cast<uint64_t>(std::distance(queue_.begin(), queue_.upper_bound(now_)));
  if (due == 0) return false;
  queue_.extract(std::next(queue_.begin(), static_cast<ptrdiff_t>(choice % due))).mapped()();
  return true;
}

void ManualExecutor::Advance(Duration duration) {
  const Duration end = now_ + duration;
  while (!queue_.empty() && queue_.begin()->first <= std::max(end, now_)) {
    now_ = std::max(now_, queue_.begin()->first);
    RunOne();
  }
  now_ = std::max(now_, end);
}

}  // namespace epsfs
