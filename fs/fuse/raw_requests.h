// Reads and writes FUSE's wire format itself, which otherwise only libfuse and RingEntry do. It
// summarises requests for the loops that serve them, and adds the features that libfuse 3.14 lacks.
#pragma once

#include <sys/stat.h>
#include <sys/uio.h>

#include <array>
#include <cstdint>
#include <optional>
#include <span>

namespace epsfs::fuse {

// The daemon uses no file handles, so ProtocolShim uses that field to pass what libfuse would drop:
// that a WRITE's caller lacks CAP_FSETID, or that a GETATTR was a STATX.
inline constexpr uint64_t kHandleOfUnprivilegedWrite = 1;
inline constexpr uint64_t kHandleOfStatx = 2;

// The reply to STATX, from protocol 7.39, which is newer than Debian 12's headers.
struct StatxReply {
  uint64_t valid_seconds = 0;
  std::array<uint64_t, 3> unused{};
  struct statx status{};
};
static_assert(sizeof(StatxReply) == 288);

// How long a request is likely to take.
enum class Cost : uint8_t {
  kSmall,
  kRead,  // A read or a copy, which may have to wait for the device.
  kLong,  // An fsync, which waits for the device, or a write so large that it often does.
};

// The kinds of request that no program waits for. backlog.h describes them.
enum class Unawaited : uint8_t { kNone, kWriteBack, kForget };

// What the threads need to know about a request in order to schedule it.
struct RequestSummary {
  uint64_t number = 0;  // Identifies the request. The kernel never uses a number twice.
  uint32_t thread = 0;  // The calling thread. 0 if there is none in the daemon's PID namespace.
  Cost cost = Cost::kSmall;
  Unawaited unawaited = Unawaited::kNone;
  bool interruptible = false;  // Whether the request may be answered before it has been served.
  bool background = false;     // Whether the kernel may count the request against max_background.
  bool takes_reply = true;
  bool is_seek = false;
  bool reads_ahead = false;    // Whether the request is a READ so large that it is probably early.
  bool may_start_job = false;  // Whether the request may be for the control channel.
  std::optional<uint64_t> interrupts;  // For an INTERRUPT, the number of the request it is about.
};

// `request` must lie at the start of an aligned buffer of at least a page.
RequestSummary SummaryOf(std::span<char> request);

// Whether the request is an INIT in which the kernel offers FUSE over io_uring.
bool OffersRing(std::span<char> request);

// Whether a message of libfuse's answers a request, and whether it asks for cached pages instead.
bool IsReply(std::span<const iovec> message);
bool AsksForPages(std::span<const iovec> message);

// Answers a request with EINTR or, for a copy that has done some bytes, with their count.
void AnswerInterrupted(int device, uint64_t request_number, uint64_t done_bytes);

// Adds TMPFILE, SYNCFS and STATX by rewriting them into requests that libfuse knows, and adds
// HANDLE_KILLPRIV_V2, HAS_SYNCFS and PARALLEL_DIROPS to libfuse's reply to INIT. Thread-safe once
// INIT has been answered.
class ProtocolShim {
 public:
  // Rewrites a request in place, before libfuse sees it. The buffer must be as for SummaryOf.
  void Translate(std::span<char> request);
  // Makes the reply to INIT accept the kernel's offer of io_uring.
  void AcceptRing();
  // Sends one of libfuse's replies with writev(2), amending it if it answers INIT.
  ssize_t Send(int device, iovec* parts, int count);

 private:
  uint64_t flags_to_add_ = 0;  // Set between INIT and its reply.
};

}  // namespace epsfs::fuse
