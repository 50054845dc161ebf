#include "fs/fuse/ring_entry.h"

#include <linux/fuse.h>
#include <sched.h>

#include <algorithm>
#include <cerrno>
#include <cstddef>
#include <cstring>
#include <optional>
#include <thread>
#include <utility>

#include "base/error.h"
#include "fs/fuse/caller.h"

namespace epsfs::fuse {
namespace {

constexpr uint32_t kRegisterCommand = 1;
constexpr uint32_t kCommitAndFetchCommand = 2;
// From Linux 6.15. Without the flag, a sleeping server makes its CPU's idle time count as iowait.
constexpr unsigned kHasNoIowait = 1U << 17U;
constexpr unsigned kEnterNoIowait = 1U << 7U;

constexpr auto kPollTime = std::chrono::microseconds(60);
// A poll that lasts this long has lost the CPU to other work. Polling then pauses for many times as
// long, since a thread that sleeps gets a busy CPU back sooner than a thread that yields.
constexpr auto kOverlongPoll = std::chrono::milliseconds(1);
constexpr int kPausePerOverlongPoll = 20;

// What a completion is about.
enum Completion : uint8_t { kDoorbell, kCommand };

// The kernel's fuse_uring_cmd_req.
struct RingCommand {
  uint64_t flags = 0;
  uint64_t commit_id = 0;
  uint16_t cpu = 0;
  std::array<uint16_t, 3> unused{};
};

}  // namespace

SmallRing::SmallRing(unsigned setup_flags) {
  if (const int result = io_uring_queue_init(4, &ring_, setup_flags); result < 0) {
    errno = -result;
    FailErrno("cannot set up an io_uring");
  }
}

int SmallRing::Submit() {
  while (io_uring_sq_ready(&ring_) > 0) {
    const int result = io_uring_submit(&ring_);
    if (result >= 0) continue;
    if (result != -EINTR && result != -EAGAIN && result != -ENOMEM) return -result;
    std::this_thread::yield();
  }
  return 0;
}

void SmallRing::Wait() const {
  const unsigned no_iowait = (ring_.features & kHasNoIowait) != 0 ? kEnterNoIowait : 0;
  io_uring_enter(ring_.ring_fd, 0, 1, IORING_ENTER_GETEVENTS | no_iowait, nullptr);
}

// Once INIT has asked for io_uring, the kernel holds all requests until FUSE has accepted or
// refused the entries. A command that a security policy stops would do neither, so this tries one
// first. FUSE itself answers EINVAL, because this ring's commands are too short.
Doorbell::Doorbell(int device) {
  const Lock lock(mutex_);
  io_uring_prep_rw(IORING_OP_URING_CMD, io_uring_get_sqe(ring_.get()), device, nullptr, 0, 0);
  if (const int result = Run(); result != -EINVAL) {
    errno = -result;
    FailErrno("cannot send io_uring commands to /dev/fuse");
  }
}

void Doorbell::Wake(const SmallRing& sleeper) {
  const Lock lock(mutex_);
  io_uring_prep_msg_ring(io_uring_get_sqe(ring_.get()), sleeper.descriptor(), 0, kDoorbell, 0);
  Run();
}

int Doorbell::Run() {
  if (const int error = ring_.Submit(); error != 0) return -error;
  io_uring_cqe* completion = nullptr;
  while (io_uring_peek_cqe(ring_.get(), &completion) != 0) ring_.Wait();
  const int result = completion->res;
  io_uring_cqe_seen(ring_.get(), completion);
  return result;
}

std::span<char> RequestCopy::MakeRoom(size_t bytes) {
  if (bytes <= small_.size()) return std::span(small_).first(bytes);
  large_ = buffers_.Borrow();
  return large_->Use(bytes);
}

RingEntry::RingEntry(int device, uint16_t cpu, Doorbell& doorbell, BufferBudget& budget)
    : device_(device),
      cpu_(cpu),
      doorbell_(doorbell),
      buffer_(budget),
      parts_{{{&header(), sizeof(Header)}, {payload().data(), payload().size()}}},
      ring_(IORING_SETUP_SQE128) {}

RingEntry::Header& RingEntry::header() const {
  return *reinterpret_cast<Header*>(buffer_.span().data());
}

std::span<char> RingEntry::payload() const { return buffer_.span().subspan(kSmallRequestBytes); }

void RingEntry::Prepare(uint32_t command) {
  io_uring_sqe* const submission = io_uring_get_sqe(ring_.get());
  io_uring_prep_rw(IORING_OP_URING_CMD, submission, device_, parts_.data(),
                   static_cast<unsigned>(parts_.size()), 0);
  submission->cmd_op = command;
  submission->user_data = kCommand;
  const RingCommand arguments{.commit_id = commit_id_, .cpu = cpu_};
  // The arguments run on into the second half of a submission of 128 bytes.
  std::memcpy(reinterpret_cast<char*>(submission) + offsetof(io_uring_sqe, cmd), &arguments,
              sizeof arguments);
}

void RingEntry::Exchange() {
  if (const int error = ring_.Submit(); error != 0) error_ = error;
  for (io_uring_cqe* completion = nullptr; io_uring_peek_cqe(ring_.get(), &completion) == 0;) {
    if (completion->user_data == kCommand) {
      arrived_ = completion->res == 0;
      if (arrived_) {
        commit_id_ = header().commit_id;
      } else {
        error_ = -completion->res;
      }
    }
    io_uring_cqe_seen(ring_.get(), completion);
  }
}

void RingEntry::Adopt() {
  const Lock lock(mutex_);
  vacant_ = false;
  if (!std::exchange(registered_, true)) Prepare(kRegisterCommand);
  Exchange();
  changed_.notify_all();
}

int RingEntry::AwaitRegistration() {
  Lock lock(mutex_);
  while (!registered_) lock.Wait(changed_);
  return error_;
}

void RingEntry::AwaitCompletion() {
  const auto start = std::chrono::steady_clock::now();
  if (start < polls_from_ || !polling_.IsDue()) return ring_.Wait();
  auto now = start;
  while (!ring_.HasCompletion() && now - start < kPollTime) {
    sched_yield();  // The caller may have been woken on this CPU.
    now = std::chrono::steady_clock::now();
  }
  const bool found_request = ring_.HasCompletion();
  polling_.NoteOutcome(found_request);
  if (!found_request) return ring_.Wait();
  if (now - start > kOverlongPoll) polls_from_ = now + (kPausePerOverlongPoll * (now - start));
}

std::span<char> RingEntry::Receive(RequestCopy& copy, Cancellation& cancellation) {
  for (;; AwaitCompletion()) {
    const Lock lock(mutex_);
    Exchange();
    if (asked_if_idle_ && !arrived_) {
      io_uring_get_events(ring_.get());  // Takes delivery of a request that is on its way.
      Exchange();
      asked_if_idle_ = arrived_;
    }
    if (stopped_ || error_ != 0) return {};
    const bool shrink = std::exchange(asked_to_shrink_, false) || buffer_.over_budget();
    if (!std::exchange(arrived_, false)) {
      // A large buffer's last answer was committed by this thread, which so gets the next request.
      if (shrink) buffer_.ShrinkUnlessFilled(offsetof(Header, commit_id), commit_id_);
      continue;
    }

    const std::span<char> request = CopyRequest(copy);
    request_ = SummaryOf(request);
    serving_ = &cancellation;
    unanswered_ = true;
    ++received_.requests;
    if (request_.background) ++received_.background_requests;
    if (request_.unawaited == Unawaited::kWriteBack) ++received_.write_backs;
    return request;
  }
}

// The server works on a copy, since the entry gets its next request once a killed caller has been
// answered, while the server may still be reading the old request.
std::span<char> RingEntry::CopyRequest(RequestCopy& copy) {
  const Header& from = header();
  fuse_in_header common{};
  std::memcpy(&common, from.common.data(), sizeof common);
  const size_t argument_bytes =
      std::min<size_t>(common.len - sizeof common - from.payload_bytes, from.arguments.size());
  const std::span<char> request =
      copy.MakeRoom(sizeof common + argument_bytes + from.payload_bytes);
  char* end = std::copy_n(from.common.data(), sizeof common, request.data());
  end = std::copy_n(from.arguments.data(), argument_bytes, end);
  std::copy_n(payload().data(), from.payload_bytes, end);
  buffer_.Use(kSmallRequestBytes + from.payload_bytes);
  if (buffer_.over_budget()) buffer_.Shrink();
  return request;
}

bool RingEntry::Answer(std::span<const iovec> reply) {
  const auto& common = *static_cast<const fuse_out_header*>(reply.front().iov_base);
  const Lock lock(mutex_);
  if (!unanswered_ || common.unique != request_.number) return false;
  Store(-common.error, reply.subspan(1));
  changed_.notify_all();
  return true;
}

void RingEntry::Store(int error, std::span<const iovec> parts) {
  size_t bytes = 0;
  for (const iovec& part : parts) {
    if (part.iov_len > payload().size() - bytes) {
      error = EIO;
      break;
    }
    std::copy_n(static_cast<const char*>(part.iov_base), part.iov_len, payload().data() + bytes);
    bytes += part.iov_len;
  }
  buffer_.Use(kSmallRequestBytes + bytes);
  Header& to = header();
  to.commit_id = commit_id_;  // The buffer may have been shrunk.
  to.payload_bytes = error == 0 ? static_cast<uint32_t>(bytes) : 0;
  const fuse_out_header common{.len = static_cast<uint32_t>(sizeof common + to.payload_bytes),
                               .error = -error,
                               .unique = commit_id_};
  std::memcpy(to.common.data(), &common, sizeof common);
  unanswered_ = false;
  Prepare(kCommitAndFetchCommand);
}

bool RingEntry::Finish(const Cancellation& cancellation) {
  Lock lock(mutex_);
  if (serving_ != &cancellation) return false;
  // A request that takes no reply must still be committed. The kernel ignores the error.
  if (unanswered_ && !request_.takes_reply) Store(ENOENT, {});
  request_.interruptible = false;  // The server's cancellation does not cover another thread.
  while (unanswered_ && !stopped_) lock.Wait(changed_);
  unanswered_ = false;
  serving_ = nullptr;
  return true;
}

RingEntry::Look RingEntry::AnswerIfKilled() {
  const Lock lock(mutex_);
  if (vacant_) {
    AnswerUnservedIfKilled();
    return Look::kBusy;
  }
  // Most requests end before the second look, and so cost no reading of /proc.
  if (std::exchange(requests_at_last_look_, received_.requests) != received_.requests) {
    return Look::kBusy;
  }
  if (!unanswered_ || !request_.interruptible) return Look::kIdle;
  if (!IsBeingKilled(request_.thread)) return Look::kBusy;
  const std::optional<uint64_t> done_bytes = serving_->Cancel();
  if (!done_bytes) return Look::kBusy;
  fuse_write_out count{.size = static_cast<uint32_t>(*done_bytes)};
  const iovec part{&count, sizeof count};
  buffer_.Shrink();  // The next server cannot: the next request may come through this thread.
  Store(*done_bytes > 0 ? 0 : EINTR, {&part, 1});
  serving_ = nullptr;
  vacant_ = true;
  return Look::kVacated;
}

// No thread is free to adopt the entry. Its answer must still be committed, and the caller of the
// request which that fetches may be killed too.
void RingEntry::AnswerUnservedIfKilled() {
  Exchange();
  if (!arrived_) return;
  alignas(fuse_in_header) std::array<char, sizeof(fuse_in_header) + sizeof(Header::arguments)>
      start;
  std::ranges::copy(header().arguments,
                    std::copy_n(header().common.data(), sizeof(fuse_in_header), start.data()));
  const RequestSummary request = SummaryOf(start);
  if (!request.interruptible || !IsBeingKilled(request.thread)) return;
  arrived_ = false;
  buffer_.Use(kSmallRequestBytes + header().payload_bytes);
  buffer_.Shrink();
  Store(EINTR, {});
  Exchange();
}

void RingEntry::AskIfIdle() {
  const Lock lock(mutex_);
  if (!std::exchange(asked_if_idle_, true)) doorbell_.Wake(ring_);
}

void RingEntry::AskToShrink() {
  const Lock lock(mutex_);
  if (buffer_.is_large() && !std::exchange(asked_to_shrink_, true)) doorbell_.Wake(ring_);
}

void RingEntry::AddTrafficTo(RingTraffic& traffic) {
  const Lock lock(mutex_);
  traffic.requests += received_.requests;
  traffic.background_requests += received_.background_requests;
  traffic.write_backs += received_.write_backs;
  if (!asked_if_idle_) ++traffic.found_idle;
  if (serving_ == nullptr) {
    if (asked_if_idle_) ++traffic.undecided;
    return;
  }
  if (request_.background) ++traffic.serving_background;
  if (request_.unawaited == Unawaited::kWriteBack) ++traffic.serving_write_backs;
  if (request_.is_seek) ++traffic.serving_seeks;
}

void RingEntry::Stop() {
  const Lock lock(mutex_);
  stopped_ = true;
  changed_.notify_all();
  doorbell_.Wake(ring_);
}

int RingEntry::error() {
  const Lock lock(mutex_);
  return error_;
}

}  // namespace epsfs::fuse
