#include "fs/fuse/request_loop.h"

#include <fcntl.h>
#include <poll.h>
#include <sched.h>
#include <sys/eventfd.h>

#include <array>
#include <chrono>
#include <future>
#include <utility>

#include "base/error.h"
#include "base/memory.h"
#include "fs/fuse/raw_requests.h"

namespace epsfs::fuse {
namespace {

using std::chrono::steady_clock;

// The most requests that can wait at once, for the device or for space. Any further request waits
// too, even if it needs neither. More threads would hold more large writes in memory.
constexpr size_t kThreads = 32;
constexpr auto kSpinTime = std::chrono::microseconds(300);
constexpr int kTickMs = 1;
constexpr int kIdleTicksBeforeParking = 20;
constexpr int kRequestsToBeAlone = 256;

bool InRequest(uint64_t turn) { return turn % 2 == 1; }

// On a single CPU, polling only keeps the caller from sending its next request.
bool HasSeveralCpus() {
  cpu_set_t cpus;
  return sched_getaffinity(0, sizeof cpus, &cpus) != 0 || CPU_COUNT(&cpus) > 1;
}

}  // namespace

void StartServingThread(std::vector<std::jthread>& threads, std::function<void()> work) {
  std::promise<void> started;
  std::future<void> outcome = started.get_future();
  threads.emplace_back([work = std::move(work), started = std::move(started),
                        memory = ThreadStartMemory()]() mutable {
    memory.Spend();
    started.set_value();
    work();
  });
  outcome.get();
}

RequestLoop::RequestLoop(int device, Backlog& backlog, BufferPool& buffers, EscortGuard& guard,
                         Handler handler)
    : device_(device),
      backlog_(backlog),
      buffers_(buffers),
      guard_(guard),
      handler_(std::move(handler)),
      may_spin_(HasSeveralCpus()),
      stopped_event_(eventfd(0, EFD_CLOEXEC)),
      interrupts_(device, kThreads) {
  if (!stopped_event_ || fcntl(device_, F_SETFL, O_NONBLOCK) != 0) {
    FailErrno("cannot start serving requests");
  }
  buffers_.Add(2 * kThreads);  // For a request and its reply.
  if (const Received init = Receive(); !init.request.empty()) {
    handler_(init.request);
  } else {
    Fail(ENODEV, "the kernel ended the connection before it began");
  }
  try {
    // The first leader starts last, so that no request is served by a loop that then fails.
    for (size_t thread = kThreads; thread > 0; --thread) {
      StartServingThread(threads_, [this, thread] { Work(thread - 1); });
    }
  } catch (...) {
    Stop();
    throw;
  }
}

RequestLoop::~RequestLoop() { Stop(); }

void RequestLoop::Work(size_t thread) {
  Escort escort(guard_, Escort::Place::kFollow);
  if (thread != 0) StandBy();
  while (!stopped_) {
    Lead(thread, escort);
    escort.End();
    StandBy();
  }
}

void RequestLoop::Lead(size_t thread, Escort& escort) {
  for (;;) {
    const auto [buffer, request] = Receive();
    if (request.empty()) return;
    const RequestSummary summary = SummaryOf(request);
    if (summary.interrupts) {
      interrupts_.Note(*summary.interrupts);
      continue;
    }
    const Interrupts::Service service(interrupts_, thread, summary);
    const bool in_the_way = WouldHoldOthersUp(summary);
    uint64_t turn = ++turn_;
    if (standby_parked_ || in_the_way) Alert();
    escort.BeforeRequest(summary);
    handler_(request);
    backlog_.NoteServed(summary.unawaited);
    if (!turn_.compare_exchange_strong(turn, turn + 1)) return;
  }
}

bool RequestLoop::WouldHoldOthersUp(const RequestSummary& request) {
  // A request that the kernel sends of its own accord has no calling thread.
  if (request.thread != 0) {
    const bool same = std::exchange(last_thread_, request.thread) == request.thread;
    requests_in_a_row_ = same ? std::min(requests_in_a_row_ + 1, kRequestsToBeAlone) : 0;
  }
  if (request.cost == Cost::kLong && requests_in_a_row_ < kRequestsToBeAlone) return true;
  return request.cost != Cost::kSmall && Readable(0);
}

void RequestLoop::StandBy() {
  const Lock role(standby_role_);
  int idle_ticks = 0;
  while (!stopped_) {
    const uint64_t before = turn_;
    const bool park = idle_ticks >= kIdleTicksBeforeParking;
    if (park) buffers_.Shrink();
    const bool alerted = WaitForAlert(before, park);
    const uint64_t turn = turn_;
    if (InRequest(turn) && (alerted || turn == before) && TakeOver(turn)) return;
    idle_ticks = turn == before && !InRequest(turn) ? idle_ticks + 1 : 0;
  }
}

bool RequestLoop::TakeOver(uint64_t turn) {
  while (!Readable(kTickMs)) {
    if (turn_ != turn) return false;
  }
  return turn_.compare_exchange_strong(turn, turn + 1);
}

bool RequestLoop::WaitForAlert(uint64_t turn, bool park) {
  Lock lock(alert_mutex_);
  if (park) {
    // The leader changes `turn_` and then reads this flag, so no wake-up can be missed.
    standby_parked_ = true;
    while (!alerted_ && turn_ == turn && !stopped_) lock.Wait(alert_changed_);
    standby_parked_ = false;
  } else if (!alerted_) {
    lock.WaitUntil(alert_changed_, steady_clock::now() + std::chrono::milliseconds(kTickMs));
  }
  return std::exchange(alerted_, false);
}

void RequestLoop::Alert() {
  {
    const Lock lock(alert_mutex_);
    alerted_ = true;
  }
  alert_changed_.notify_one();
}

RequestLoop::Received RequestLoop::Receive() {
  const bool spin = may_spin_ && !only_forgets_ && polling_.IsDue();
  const auto spin_until = steady_clock::now() + kSpinTime;
  bool slept = false;
  while (!stopped_) {
    BufferPool::Loan buffer = buffers_.Borrow();
    const ssize_t size = backlog_.Read(device_, buffer->span());
    if (size > 0) {
      if (spin) polling_.NoteOutcome(/*found_request=*/!slept);
      const std::span<char> request = buffer->Use(size);
      return {.buffer = std::move(buffer), .request = request};
    }
    // ENOENT means a withdrawn request. Any other error, usually ENODEV, ends the connection.
    if (size == 0 || (errno != EAGAIN && errno != EINTR && errno != ENOENT)) Stop();
    buffer.reset();
    if (spin && steady_clock::now() <= spin_until) {
      sched_yield();  // The caller may have been woken on this CPU.
      continue;
    }
    // No program waits for a FORGET, and the kernel sends those that have gathered as one request.
    if (only_forgets_ && !slept) std::this_thread::sleep_for(std::chrono::milliseconds(kTickMs));
    slept = true;
    Readable(-1);
  }
  return {};
}

bool RequestLoop::Readable(int timeout_ms) const {
  std::array<pollfd, 2> sources{{{device_, POLLIN}, {stopped_event_.get(), POLLIN}}};
  return poll(sources.data(), sources.size(), timeout_ms) > 0;
}

void RequestLoop::Stop() {
  stopped_ = true;
  eventfd_write(stopped_event_.get(), 1);
  Alert();
}

}  // namespace epsfs::fuse
