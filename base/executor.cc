#include "base/executor.h"

#include <atomic>
#include <exception>
#include <optional>
#include <utility>

#include "base/memory.h"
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
  std::function<void()> work;  // Until `done`, only the claiming thread uses this or `failure`.
  std::exception_ptr failure;
  Mutex mutex;
  std::condition_variable finished;
  bool done GUARDED_BY(mutex) = false;
};

Task::Task(std::function<void()> work) : state_(std::make_shared<State>()) {
  state_->work = std::move(work);
}

void Task::Start(Executor& executor) const noexcept {
  try {
    executor.Post({}, [state = state_] { state->RunUnlessClaimed(); });
  } catch (const std::exception&) {
    // Wait and Join run what has not started.
  }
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
  State(Environment job_environment, std::function<void()> job_work)
      : environment(std::move(job_environment)), work(std::move(job_work)) {}

  // Returns false if the executor refuses the work. An earlier posting then still stands.
  bool Post(Duration delay) noexcept REQUIRES(mutex) {
    try {
      RetryAllocation([&, posting = ticket + 1] {
        environment.executor.Post(delay,
                                  [self = shared_from_this(), posting] { self->Run(posting); });
      });
    } catch (const std::exception&) {
      return false;
    }
    ++ticket;
    return true;
  }

  void Run(uint64_t posting) noexcept {
    {
      const Lock lock(mutex);
      if (stopped || running || posting != ticket) return;
      running = true;
      due.reset();
    }
    while (const std::optional<Duration> delay = RunOnce()) environment.clock.Sleep(*delay);
  }

  // Returns a delay if the next run could not be posted: this thread must then make that run.
  std::optional<Duration> RunOnce() noexcept {
    try {
      work();
    } catch (const std::exception& failure) {
      environment.Report("background work failed: {}", failure.what());
    }
    const Lock lock(mutex);
    if (due && !stopped) {
      const Duration delay = std::max(*due - environment.clock.Now(), Duration::zero());
      if (!Post(delay)) {
        due.reset();
        return delay;
      }
    }
    running = false;
    idle.notify_all();
    return std::nullopt;
  }

  const Environment environment;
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

bool Job::Schedule(Duration delay) noexcept {
  const Duration due = state_->environment.clock.Now() + delay;
  const Lock lock(state_->mutex);
  if (state_->stopped || (state_->due && *state_->due <= due)) return true;
  if (!state_->running && !state_->Post(delay)) return false;
  state_->due = due;
  return true;
}

void Job::Stop() {
  Lock lock(state_->mutex);
  state_->stopped = true;
  while (state_->running) lock.Wait(state_->idle);
}

}  // namespace epsfs
