#include "base/manual_executor.h"

#include <algorithm>
#include <iterator>
#include <numeric>
#include <random>
#include <utility>

namespace epsfs {

// Steps of a size that shares no factor with `count` visit each number once.
void ForEachInSeededOrder(size_t count, uint64_t seed, const std::function<void(size_t)>& body) {
  if (count == 0) return;
  std::minstd_rand random(static_cast<uint32_t>(seed));
  size_t step = random() % count;
  while (std::gcd(step, count) != 1) ++step;
  size_t number = random() % count;
  for (size_t calls = 0; calls < count; ++calls) {
    body(number);
    number = (number + step) % count;
  }
}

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
