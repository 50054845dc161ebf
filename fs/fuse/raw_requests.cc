#include "fs/fuse/raw_requests.h"

#include <fcntl.h>
#include <linux/fuse.h>

#include <cerrno>
#include <tuple>
#include <utility>

#include "base/units.h"

namespace epsfs::fuse {
namespace {

constexpr uint32_t kStatxOpcode = 52;
// The kernel offers this flag only to a daemon that has CAP_SYS_ADMIN.
constexpr uint64_t kHasSyncfs = uint64_t{1} << 44U;
constexpr uint32_t kFirstMinorWithHasSyncfs = 47;
constexpr uint64_t kOverIoUring = uint64_t{1} << 41U;
// Pages that the daemon asks for come as a request with a number that libfuse chose. Over io_uring
// that number must differ from those of the kernel's own requests, so it gets this bit on the way.
constexpr uint64_t kNumberedByDaemon = uint64_t{1} << 63U;
constexpr size_t kLargeTransferBytes = 128 * kKiB;

template <typename Arguments>
Arguments& ArgumentsOf(std::span<char> request) {
  return *reinterpret_cast<Arguments*>(request.data() + sizeof(fuse_in_header));
}

// The flags that the kernel offers in INIT, that the daemon wants, and that libfuse would not set.
uint64_t FlagsToAdd(const fuse_init_in& init) {
  uint64_t flags = init.flags & (FUSE_PARALLEL_DIROPS | FUSE_HANDLE_KILLPRIV_V2);
  if (init.minor >= kFirstMinorWithHasSyncfs && (init.flags & FUSE_INIT_EXT) != 0) {
    flags |= FUSE_INIT_EXT | ((uint64_t{init.flags2} << 32U) & kHasSyncfs);
  }
  return flags;
}

}  // namespace

RequestSummary SummaryOf(std::span<char> request) {
  const auto& header = *reinterpret_cast<const fuse_in_header*>(request.data());
  RequestSummary summary{.number = header.unique, .thread = header.pid};
  switch (header.opcode) {
    case FUSE_FSYNC:
    case FUSE_FSYNCDIR:
    case FUSE_SYNCFS:
      summary.cost = Cost::kLong;
      break;
    case FUSE_READ:
      summary.background = true;
      summary.reads_ahead = ArgumentsOf<fuse_read_in>(request).size >= kLargeTransferBytes;
      [[fallthrough]];
    case FUSE_COPY_FILE_RANGE:
      summary.cost = Cost::kRead;
      break;
    case FUSE_WRITE:
      if (request.size() >= kLargeTransferBytes) summary.cost = Cost::kLong;
      if ((ArgumentsOf<fuse_write_in>(request).write_flags & FUSE_WRITE_CACHE) != 0) {
        summary.unawaited = Unawaited::kWriteBack;
        summary.background = true;
      }
      break;
    case FUSE_FORGET:
    case FUSE_BATCH_FORGET:
      summary.unawaited = Unawaited::kForget;
      [[fallthrough]];
    case FUSE_NOTIFY_REPLY:
      summary.takes_reply = false;
      break;
    case FUSE_RELEASE:
    case FUSE_RELEASEDIR:
      summary.background = true;
      break;
    case FUSE_LSEEK:
      summary.is_seek = true;
      break;
    case FUSE_IOCTL:
      summary.may_start_job = true;
      break;
    case FUSE_INTERRUPT:
      summary.interrupts = ArgumentsOf<fuse_interrupt_in>(request).unique;
      break;
    default:
      break;
  }
  // Cancelling a write-back would lose its data, and would release no caller.
  summary.interruptible = header.pid != 0 && summary.takes_reply &&
                          summary.unawaited == Unawaited::kNone && header.opcode != FUSE_DESTROY;
  return summary;
}

bool OffersRing(std::span<char> request) {
  if (reinterpret_cast<const fuse_in_header*>(request.data())->opcode != FUSE_INIT) return false;
  const auto& init = ArgumentsOf<fuse_init_in>(request);
  return (init.flags & FUSE_INIT_EXT) != 0 && ((uint64_t{init.flags2} << 32U) & kOverIoUring) != 0;
}

bool IsReply(std::span<const iovec> message) {
  return static_cast<const fuse_out_header*>(message.front().iov_base)->unique != 0;
}

bool AsksForPages(std::span<const iovec> message) {
  return !IsReply(message) &&
         static_cast<const fuse_out_header*>(message.front().iov_base)->error ==
             FUSE_NOTIFY_RETRIEVE;
}

void AnswerInterrupted(int device, uint64_t request_number, uint64_t done_bytes) {
  fuse_write_out count{.size = static_cast<uint32_t>(done_bytes)};
  const size_t count_bytes = done_bytes > 0 ? sizeof count : 0;
  fuse_out_header header{.len = static_cast<uint32_t>(sizeof header + count_bytes),
                         .error = done_bytes > 0 ? 0 : -EINTR,
                         .unique = request_number};
  const std::array<iovec, 2> parts{{{&header, sizeof header}, {&count, count_bytes}}};
  // The write fails if the serving thread has just answered, which releases the caller too.
  std::ignore = writev(device, parts.data(), parts.size());
}

void ProtocolShim::Translate(std::span<char> request) {
  auto& header = *reinterpret_cast<fuse_in_header*>(request.data());
  switch (header.opcode) {
    case FUSE_INIT:
      flags_to_add_ |= FlagsToAdd(ArgumentsOf<fuse_init_in>(request));
      break;
    case FUSE_NOTIFY_REPLY:
      header.unique &= ~kNumberedByDaemon;
      break;
    case FUSE_WRITE: {
      auto& write = ArgumentsOf<fuse_write_in>(request);
      write.fh =
          (write.write_flags & FUSE_WRITE_KILL_SUIDGID) != 0 ? kHandleOfUnprivilegedWrite : 0;
      break;
    }
    case FUSE_TMPFILE:
      header.opcode = FUSE_CREATE;
      ArgumentsOf<fuse_create_in>(request).flags |= O_TMPFILE;
      break;
    case kStatxOpcode:
      header.opcode = FUSE_GETATTR;
      ArgumentsOf<fuse_getattr_in>(request) = {.getattr_flags = FUSE_GETATTR_FH,
                                               .fh = kHandleOfStatx};
      break;
    case FUSE_SYNCFS:
      header.opcode = FUSE_FSYNCDIR;
      ArgumentsOf<fuse_fsync_in>(request) = {};
      break;
    default:
      break;
  }
}

void ProtocolShim::AcceptRing() { flags_to_add_ |= FUSE_INIT_EXT | kOverIoUring; }

ssize_t ProtocolShim::Send(int device, iovec* parts, int count) {
  if (AsksForPages({parts, static_cast<size_t>(count)})) {
    static_cast<fuse_notify_retrieve_out*>(parts[1].iov_base)->notify_unique |= kNumberedByDaemon;
  }
  if (flags_to_add_ != 0) {
    const uint64_t flags = std::exchange(flags_to_add_, 0);
    if (count == 2) {
      auto& init = *static_cast<fuse_init_out*>(parts[1].iov_base);
      init.flags |= static_cast<uint32_t>(flags);
      init.flags2 |= static_cast<uint32_t>(flags >> 32U);
    }
  }
  return writev(device, parts, count);
}

}  // namespace epsfs::fuse
