#include "storage/devices/io_rings.h"

#include <liburing.h>

#include <algorithm>
#include <cerrno>
#include <chrono>
#include <new>
#include <thread>
#include <utility>

#include "base/units.h"

namespace epsfs {
namespace {

constexpr unsigned kRingEntries = 32;
// Each ring takes a file descriptor, so only this many are kept between batches.
constexpr size_t kMostIdleRings = 32;
constexpr size_t kMostEntryBytes = kGiB;

// A lack of memory or of descriptors may pass. Any other refusal will not.
bool MayPass(int error) {
  return error == ENOMEM || error == EAGAIN || error == EMFILE || error == ENFILE;
}

}  // namespace

class IoRings::Ring : boost::noncopyable {
 public:
  Ring() {
    // The flag spares the thread an interrupt for each completion. Linux has had it since 5.19.
    error_ = -io_uring_queue_init(kRingEntries, &ring_, IORING_SETUP_COOP_TASKRUN);
    if (error_ == EINVAL) error_ = -io_uring_queue_init(kRingEntries, &ring_, 0);
    // Before 5.12, the kernel did a request that blocks outside the process and its limits.
    if (error_ == 0 && (ring_.features & IORING_FEAT_NATIVE_WORKERS) == 0) {
      io_uring_queue_exit(&ring_);
      error_ = ENOSYS;
    }
  }
  ~Ring() {
    if (error_ == 0) io_uring_queue_exit(&ring_);
  }

  // Why the ring could not be made or has refused requests, or 0.
  int error() const { return error_; }

  // Returns how many of the requests it ran, from the first on. If that is not all of them, the
  // kernel has refused to take more, and the ring must not be used again.
  size_t Run(int file, const IoBatch& batch, const Ended& ended) {
    size_t queued = 0;
    size_t reaped = 0;
    while (reaped < batch.requests.size()) {
      for (; queued < std::min(batch.requests.size(), reaped + kRingEntries); ++queued) {
        Queue(file, batch, queued);
      }
      const int result = io_uring_submit_and_wait(&ring_, 1);
      reaped += Reap(ended);
      if (result >= 0 || result == -EINTR) continue;
      error_ = -result;
      break;
    }
    // The kernel uses a request's memory until the request ends, so this waits whatever happens.
    const size_t submitted = queued - io_uring_sq_ready(&ring_);
    while (reaped < submitted) {
      if (io_uring_cqe* completion = nullptr; io_uring_wait_cqe(&ring_, &completion) != 0) {
        std::this_thread::sleep_for(std::chrono::milliseconds(1));
      }
      reaped += Reap(ended);
    }
    return submitted;
  }

 private:
  void Queue(int file, const IoBatch& batch, size_t position) {
    const IoRequest& request = batch.requests[position];
    const auto bytes = static_cast<unsigned>(std::min(request.memory.size(), kMostEntryBytes));
    io_uring_sqe* const entry = io_uring_get_sqe(&ring_);
    if (batch.direction == IoDirection::kRead) {
      io_uring_prep_read(entry, file, request.memory.data(), bytes, request.offset);
    } else {
      io_uring_prep_write(entry, file, request.memory.data(), bytes, request.offset);
    }
    io_uring_sqe_set_data64(entry, position);
  }

  // Reports the requests that have ended by now, and returns their number.
  size_t Reap(const Ended& ended) {
    size_t count = 0;
    for (io_uring_cqe* completion = nullptr; io_uring_peek_cqe(&ring_, &completion) == 0; ++count) {
      const size_t position = io_uring_cqe_get_data64(completion);
      const int result = completion->res;
      io_uring_cqe_seen(&ring_, completion);
      ended(position, result);
    }
    return count;
  }

  io_uring ring_{};
  int error_ = 0;
};

IoRings::IoRings() { idle_.reserve(kMostIdleRings); }

IoRings::~IoRings() = default;

std::unique_ptr<IoRings::Ring> IoRings::Borrow() noexcept {
  if (unavailable_) return nullptr;
  if (const Lock lock(mutex_); !idle_.empty()) {
    std::unique_ptr<Ring> ring = std::move(idle_.back());
    idle_.pop_back();
    return ring;
  }
  std::unique_ptr<Ring> ring(new (std::nothrow) Ring);
  const int error = ring ? ring->error() : ENOMEM;
  if (error == 0) return ring;
  if (!MayPass(error)) unavailable_ = true;
  return nullptr;
}

bool IoRings::Run(int file, const IoBatch& batch, const Ended& ended) noexcept {
  std::unique_ptr<Ring> ring = Borrow();
  if (!ring) return false;
  const size_t ran = ring->Run(file, batch, ended);
  if (ran == batch.requests.size()) {
    if (ring->error() != 0) return true;
    const Lock lock(mutex_);
    if (idle_.size() < kMostIdleRings) idle_.push_back(std::move(ring));
    return true;
  }
  if (!MayPass(ring->error())) unavailable_ = true;
  if (ran == 0) return false;
  for (size_t i = ran; i < batch.requests.size(); ++i) ended(i, 0);
  return true;
}

}  // namespace epsfs
