#include "base/executor.h"

#include <atomic>
#include <exception>
#include <optional>
#include <utility>

#include "base/mutex.h"

namespace epsfs {

struct Task::State {
  void RunUnlessClaimed() {
    if (claimed.exchange(true)) return;
    try {
      work();
    } catch (...) {
      failure = std::current_exception();
    }
    work = nullptr;
    const Lock lock(mutex);
    done = true;
    finished.notify_all();
  }

  std::atomic<bool> claimed = false;
  std::function<void()> work;  // These two belong to the claimant until `done`.
  std::exception_ptr failure;
  Mutex mutex;
  std::condition_variable finished;
  bool done GUARDED_BY(mutex) = false;
};

Task::Task(std::function<void()> work) : state_(std::make_shared<State>()) {
  state_->work = std::move(work);
}

void Task::Start(Executor& executor) const {
  executor.Post({}, [state = state_] { state->RunUnlessClaimed(); });
}

void Task::Wait() const {
  Join();
  if (state_->failure) std::rethrow_exception(state_->failure);
}

void Task::Join() const noexcept {
  state_->RunUnlessClaimed();
  Lock lock(state_->mutex);
  while (!state_->done) lock.Wait(state_->finished);
}

struct Job::State : std::enable_shared_from_this<State> {
  State(const Environment& environment, std::function<void()> job_work)
      : clock(environment.clock), executor(environment.executor), work(std::move(job_work)) {}

  void Post(Duration delay) REQUIRES(mutex) {
    executor.Post(delay, [self = shared_from_this(), mine = ++ticket] { self->Run(mine); });
  }

  void Run(uint64_t mine) {
    {
      const Lock lock(mutex);
      if (stopped || running || mine != ticket) return;
      due.reset();
      running = true;
    }
    work();
    const Lock lock(mutex);
    running = false;
    if (due && !stopped) Post(*due - clock.Now());
    idle.notify_all();
  }

  Clock& clock;
  Executor& executor;
  const std::function<void()> work;
  Mutex mutex;
  std::condition_variable idle;
  std::optional<Duration> due GUARDED_BY(mutex);
  uint64_t ticket GUARDED_BY(mutex) = 0;  // Only the latest posting runs.
  bool running GUARDED_BY(mutex) = false;
  bool stopped GUARDED_BY(mutex) = false;
};

Job::Job(const Environment& environment, std::function<void()> work)
    : state_(std::make_shared<State>(environment, std::move(work))) {}

void Job::Schedule(Duration delay) {
  const Duration due = state_->clock.Now() + delay;
  const Lock lock(state_->mutex);
  if (state_->stopped || (state_->due && *state_->due <= due)) return;
  state_->due = due;
  if (!state_->running) state_->Post(delay);
}

void Job::Stop() {
  Lock lock(state_->mutex);
  state_->stopped = true;
  while (state_->running) lock.Wait(state_->idle);
}

}  // namespace epsfs
