#include "base/cores.h"

#include <oneapi/tbb/parallel_for.h>
#include <oneapi/tbb/task_arena.h>

#include <exception>

namespace epsfs {

// An arena of our own keeps the library's work apart from that of a program that also uses TBB.
struct Cores::Arena {
  explicit Arena(size_t cores) : tasks(static_cast<int>(cores), /*reserved_for_masters=*/1) {
    tasks.initialize();
  }

  tbb::task_arena tasks;
};

Cores::Cores()
    : count_(tbb::this_task_arena::max_concurrency()), arena_(std::make_unique<Arena>(count_)) {}

Cores::~Cores() = default;

void Cores::Spread(size_t calls, void (*call)(void*) noexcept, void* context) noexcept {
  try {
    arena_->tasks.execute(
        [&] { tbb::parallel_for(size_t{0}, calls, [&](size_t) { call(context); }); });
  } catch (const std::exception&) {
    // The caller makes the calls that are left.
  }
}

}  // namespace epsfs
