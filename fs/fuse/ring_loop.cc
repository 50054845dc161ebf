#include "fs/fuse/ring_loop.h"

#include <sys/eventfd.h>

#include <algorithm>
#include <chrono>
#include <cstring>
#include <fstream>
#include <optional>
#include <ranges>
#include <string>
#include <utility>

#include "base/error.h"
#include "fs/control/daemon_commands.h"
#include "fs/fuse/backlog.h"
#include "fs/fuse/interrupts.h"

namespace epsfs::fuse {
namespace {

// Each entry costs a thread, a descriptor and 2 MiB of address space, so a machine with many CPUs
// gets fewer entries for each.
constexpr size_t kMostEntriesPerCpu = 32;
constexpr size_t kFewestEntriesPerCpu = 4;
constexpr size_t kUsualEntries = 128;
constexpr size_t kMostCpus = 128;
constexpr size_t kSpareThreads = 16;

thread_local RingEntry* entry_of_this_thread = nullptr;

// The kernel has a queue for each CPU that could ever be plugged in, and serves no request until
// each queue has an entry. So this count must never be a guess.
size_t CountPossibleCpus() {
  std::string list;
  std::ifstream("/sys/devices/system/cpu/possible") >> list;
  if (list == "0") return 1;
  const std::optional<uint64_t> last =
      list.starts_with("0-") ? control::ParseNumber(list.substr(2)) : std::nullopt;
  if (!last) Fail(ENOTSUP, "/sys does not tell how many CPUs are possible");
  if (*last >= kMostCpus) Fail(ENOTSUP, "more than {} CPUs are possible", kMostCpus);
  return *last + 1;
}

bool IsEndOfConnection(int error) { return error == ENOTCONN || error == ECONNABORTED; }

}  // namespace

RingLoop::RingLoop(int device, BufferPool& buffers, EscortGuard& guard,
                   RequestLoop::Handler handler)
    : buffers_(buffers),
      guard_(guard),
      handler_(std::move(handler)),
      cpus_(CountPossibleCpus()),
      entries_per_cpu_(std::clamp(kUsualEntries / cpus_, kFewestEntriesPerCpu, kMostEntriesPerCpu)),
      failed_event_(eventfd(0, EFD_CLOEXEC)),
      doorbell_(device) {
  if (!failed_event_) FailErrno("cannot prepare the queues");
  for (size_t entry = 0; entry < cpus_ * entries_per_cpu_; ++entry) {
    entries_.emplace_back(device, entry % cpus_, doorbell_, buffers_.budget());
  }
  // A request that is too large for its server's stack has a small reply, so one buffer will do.
  buffers_.Add(entries_.size() + kSpareThreads);
  vacant_.reserve(entries_.size());
  try {
    while (threads_.size() < entries_.size() + kSpareThreads) {
      StartServingThread(threads_, [this] { Work(); });
    }
    threads_.emplace_back([this] { Watch(); });
  } catch (...) {
    Stop();
    throw;
  }
}

RingLoop::~RingLoop() { Stop(); }

int RingLoop::Start() {
  size_t accepted = 0;
  // Backwards, so that a CPU which the kernel does not have is refused first.
  for (RingEntry& entry : entries_ | std::views::reverse) {
    Offer(entry);
    const int error = entry.AwaitRegistration();
    if (IsEndOfConnection(error)) return 0;  // Somebody has unmounted the volume already.
    // The kernel switches to io_uring for good once each CPU has an entry. After a refusal it takes
    // no more answers that way, so the mount could not work with fewer entries either.
    if (error != 0 && !in_use_) return error;
    if (error != 0)
      Fail(error, "the kernel refused a buffer of io_uring: {}", std::strerror(error));
    if (++accepted == cpus_) in_use_ = true;
  }
  return 0;
}

void RingLoop::Work() {
  while (RingEntry* const entry = TakeVacant()) {
    entry_of_this_thread = entry;
    BindThisThread(entry->cpu());
    entry->Adopt();
    if (Serve(*entry)) continue;
    const int error = entry->error();
    if (in_use_ && error != 0 && !IsEndOfConnection(error)) eventfd_write(failed_event_.get(), 1);
    return;
  }
}

bool RingLoop::Serve(RingEntry& entry) {
  Cancellation cancellation;
  Escort escort(guard_, Escort::Place::kGiven);
  for (;;) {
    const Cancellation::Scope scope(&cancellation);
    RequestCopy copy(buffers_);
    const std::span<char> request = entry.Receive(copy, cancellation);
    if (request.empty()) return false;
    if (watcher_parked_) WakeWatcher();
    const RequestSummary summary = SummaryOf(request);
    escort.BeforeRequest(summary);
    // A thread inherits the binding of the thread that starts it, and a job should use all CPUs.
    const bool unbind = summary.may_start_job;
    if (unbind) BindThisThread(std::nullopt);
    handler_(request);
    if (unbind) BindThisThread(entry.cpu());
    if (!entry.Finish(cancellation)) return true;
  }
}

void RingLoop::Offer(RingEntry& entry) {
  const Lock lock(mutex_);
  vacant_.push_back(&entry);
  entry_offered_.notify_one();
}

RingEntry* RingLoop::TakeVacant() {
  Lock lock(mutex_);
  while (vacant_.empty() && !stopped_) lock.Wait(entry_offered_);
  if (stopped_) return nullptr;
  RingEntry* const entry = vacant_.back();
  vacant_.pop_back();
  return entry;
}

bool RingLoop::Answer(std::span<const iovec> reply) {
  if (entry_of_this_thread != nullptr && entry_of_this_thread->Answer(reply)) return true;
  // A seek is answered by the thread that receives its pages.
  return std::ranges::any_of(entries_, [reply](RingEntry& entry) { return entry.Answer(reply); });
}

// The kernel sends no INTERRUPT for a signal that comes before the request has reached its entry.
// So the watcher does not wait for one, and looks at all entries until they are idle.
void RingLoop::Watch() {
  for (;; std::this_thread::sleep_for(kTimeBetweenLooks)) {
    // A server takes its request and then reads this flag, so no request can be missed.
    watcher_parked_ = true;
    for (RingEntry& entry : entries_) {
      const RingEntry::Look look = entry.AnswerIfKilled();
      if (look == RingEntry::Look::kVacated) Offer(entry);
      if (look == RingEntry::Look::kIdle) {
        entry.AskToShrink();
      } else {
        watcher_parked_ = false;
      }
    }
    if (watcher_parked_) buffers_.Shrink();
    Lock lock(mutex_);
    while (watcher_parked_ && !stopped_) lock.Wait(watcher_woken_);
    if (stopped_) return;
  }
}

void RingLoop::WakeWatcher() {
  const Lock lock(mutex_);
  watcher_parked_ = false;
  watcher_woken_.notify_one();
}

RingTraffic RingLoop::TrafficOf(size_t cpu) {
  RingTraffic traffic;
  for (size_t at = cpu; at < entries_.size(); at += cpus_) entries_[at].AddTrafficTo(traffic);
  return traffic;
}

bool RingLoop::HasRoomForPages() {
  return entry_of_this_thread == nullptr ||
         TrafficOf(entry_of_this_thread->cpu()).serving_seeks < entries_per_cpu_;
}

// A CPU's queue cannot be polled. But the kernel keeps a write-back waiting only while no entry is
// idle, or behind another background request. So no write-back is left after a round of asking in
// which some entry was idle, each of the others was idle or serving, and nothing ran in the
// background.
void RingLoop::AwaitWriteBacks() {
  const auto deadline = std::chrono::steady_clock::now() + kLongestWaitForWriteBacks;
  for (size_t cpu = 0; cpu < cpus_; ++cpu) {
    const auto begin_round = [&] {
      const RingTraffic traffic = TrafficOf(cpu);
      for (size_t at = cpu; at < entries_.size(); at += cpus_) entries_[at].AskIfIdle();
      return traffic;
    };
    RingTraffic round = begin_round();
    RingTraffic at_last_write_back = round;
    while (std::chrono::steady_clock::now() < deadline) {
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
      const RingTraffic now = TrafficOf(cpu);
      if (now.serving_write_backs > 0 || now.write_backs != at_last_write_back.write_backs) {
        at_last_write_back = now;
      }
      if (now.undecided > 0) continue;
      const bool quiet = now.found_idle > 0 && round.serving_background == 0 &&
                         now.background_requests == round.background_requests;
      if (quiet || now.requests - at_last_write_back.requests > kLongestQueue) break;
      round = begin_round();
    }
  }
}

void RingLoop::Stop() {
  for (RingEntry& entry : entries_) entry.Stop();
  const Lock lock(mutex_);
  stopped_ = true;
  entry_offered_.notify_all();
  watcher_woken_.notify_one();
}

}  // namespace epsfs::fuse
