// One entry of the kernel's FUSE-over-io_uring protocol (Linux 6.14): a buffer that holds one
// request of one CPU at a time, and then the answer. ring_loop.h says how entries are used.
//
//   entry.Adopt();
//   while (!(request = entry.Receive(copy, cancellation)).empty()) {
//     ...                               // Serve the request, which calls entry.Answer.
//     if (!entry.Finish(cancellation)) break;
//   }
//
// Two rules of the kernel shape this class. One command both commits an answer and fetches the next
// request, so an entry cannot be answered and then left out of use. And the kernel delivers that
// request through the thread that submitted the command, so that thread must not be busy.
#pragma once

#include <liburing.h>

#include <array>
#include <boost/core/noncopyable.hpp>
#include <chrono>
#include <cstdint>
#include <span>

#include "base/cancellation.h"
#include "base/mutex.h"
#include "fs/fuse/buffers.h"
#include "fs/fuse/polling.h"
#include "fs/fuse/raw_requests.h"

namespace epsfs::fuse {

// An io_uring with room for a few commands. Not thread-safe.
class SmallRing : boost::noncopyable {
 public:
  // Throws if io_uring is missing or forbidden.
  explicit SmallRing(unsigned setup_flags);
  ~SmallRing() { io_uring_queue_exit(&ring_); }

  io_uring* get() { return &ring_; }
  int descriptor() const { return ring_.ring_fd; }
  // Submits the commands that have been prepared. Returns an errno, or 0.
  int Submit();
  bool HasCompletion() const { return io_uring_cq_ready(&ring_) > 0; }
  // Sleeps until there is a completion or a signal. Other threads may use the ring meanwhile.
  void Wait() const;

 private:
  io_uring ring_{};
};

// Wakes the thread that sleeps on an entry. Thread-safe.
class Doorbell {
 public:
  // Throws unless this process may send io_uring commands to `device`, which is /dev/fuse.
  explicit Doorbell(int device);
  void Wake(const SmallRing& sleeper);

 private:
  // Runs the one command that has been prepared, and returns its result.
  int Run() REQUIRES(mutex_);

  Mutex mutex_;
  SmallRing ring_ GUARDED_BY(mutex_){0};
};

// What one entry, or all the entries of one CPU, have received and are doing.
struct RingTraffic {
  uint64_t requests = 0;  // This count and the next two only grow.
  uint64_t background_requests = 0;
  uint64_t write_backs = 0;
  size_t serving_background = 0;
  size_t serving_write_backs = 0;
  size_t serving_seeks = 0;
  size_t found_idle = 0;  // Entries that have been seen to hold no request since AskIfIdle.
  size_t undecided = 0;   // Entries that are neither found idle nor being served.
};

// The memory for a server's copy of one request. Not thread-safe.
class RequestCopy {
 public:
  explicit RequestCopy(BufferPool& buffers) : buffers_(buffers) {}

  // Borrows a buffer only if the request is large.
  std::span<char> MakeRoom(size_t bytes);

 private:
  BufferPool& buffers_;
  BufferPool::Loan large_;
  alignas(uint64_t) std::array<char, kSmallRequestBytes> small_;
};

// Thread-safe. One thread at a time, the entry's server, calls Adopt, Receive and Finish.
class RingEntry {
 public:
  // `device` is the borrowed /dev/fuse descriptor. Throws if there is no memory or no io_uring.
  RingEntry(int device, uint16_t cpu, Doorbell& doorbell, BufferBudget& budget);

  uint16_t cpu() const { return cpu_; }

  // Makes this thread the server. The first call gives the entry to the kernel.
  void Adopt();
  // Waits for the first Adopt. Returns the errno with which the kernel refused the entry, or 0.
  int AwaitRegistration();

  // Commits the last answer, waits for a request, and copies it to `copy` in the layout of
  // /dev/fuse. Returns an empty span after Stop or an error. `cancellation` is the server's own.
  std::span<char> Receive(RequestCopy& copy, Cancellation& cancellation);
  // Stores the reply if it answers this entry's request, and returns whether it does.
  bool Answer(std::span<const iovec> reply);
  // Waits until the request has an answer, which another thread may give. Returns false if the
  // entry has been taken from this server.
  bool Finish(const Cancellation& cancellation);

  enum class Look : uint8_t { kIdle, kBusy, kVacated };
  // Answers the request if its caller is being killed and it can be cancelled. kVacated means that
  // the entry was taken from its server for that, and needs another.
  Look AnswerIfKilled();

  // Has the server confirm, as soon as that is true, that the kernel has put no request here.
  void AskIfIdle();
  // Has the server give the pages of a large buffer back, as soon as the entry holds no request.
  void AskToShrink();
  void AddTrafficTo(RingTraffic& traffic);

  void Stop();
  // The errno that ended Receive, or 0.
  int error();

 private:
  // The kernel's fuse_uring_req_header, which is newer than Debian 12's headers.
  struct Header {
    std::array<char, 128> common;     // A fuse_in_header, and then a fuse_out_header.
    std::array<char, 128> arguments;  // The request's first argument, such as a fuse_write_in.
    uint64_t flags;
    uint64_t commit_id;
    uint32_t payload_bytes;
    std::array<uint32_t, 3> unused;
  };
  static_assert(sizeof(Header) == 288);

  // Returns once the ring may have a completion.
  void AwaitCompletion();
  void Prepare(uint32_t command) REQUIRES(mutex_);
  // Submits what has been prepared, and notes whether a request or an error has come.
  void Exchange() REQUIRES(mutex_);
  Header& header() const REQUIRES(mutex_);
  std::span<char> payload() const REQUIRES(mutex_);
  std::span<char> CopyRequest(RequestCopy& copy) REQUIRES(mutex_);
  void Store(int error, std::span<const iovec> parts) REQUIRES(mutex_);
  void AnswerUnservedIfKilled() REQUIRES(mutex_);

  const int device_;
  const uint16_t cpu_;
  Doorbell& doorbell_;
  Polling polling_;  // Only the server uses this member and the next.
  std::chrono::steady_clock::time_point polls_from_;

  Mutex mutex_;  // Also guards the ring, apart from waiting on it.
  std::condition_variable changed_;
  TransferBuffer buffer_ GUARDED_BY(mutex_);  // The header, and in the next pages the payload.
  const std::array<iovec, 2> parts_;
  SmallRing ring_;
  uint64_t commit_id_ GUARDED_BY(mutex_) = 0;  // Of the last request that arrived.
  RequestSummary request_ GUARDED_BY(mutex_);
  Cancellation* serving_ GUARDED_BY(mutex_) = nullptr;  // Set from Receive to Finish.
  RingTraffic received_ GUARDED_BY(mutex_);
  uint64_t requests_at_last_look_ GUARDED_BY(mutex_) = 0;
  int error_ GUARDED_BY(mutex_) = 0;
  bool registered_ GUARDED_BY(mutex_) = false;
  bool arrived_ GUARDED_BY(mutex_) = false;  // The buffer holds a request that no server has seen.
  bool unanswered_ GUARDED_BY(mutex_) = false;
  bool vacant_ GUARDED_BY(mutex_) = false;
  bool asked_if_idle_ GUARDED_BY(mutex_) = false;
  bool asked_to_shrink_ GUARDED_BY(mutex_) = false;
  bool stopped_ GUARDED_BY(mutex_) = false;
};

}  // namespace epsfs::fuse
