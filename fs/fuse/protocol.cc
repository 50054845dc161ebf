#include "fs/fuse/protocol.h"

#include <fcntl.h>
#include <linux/fuse.h>

#include "base/units.h"

namespace epsfs::fuse {
namespace {

constexpr uint32_t kStatxOpcode = 52;
constexpr size_t kLargeWriteBytes = 128 * kKiB;

template <typename Arguments>
Arguments& ArgumentsOf(std::span<char> request) {
  return *reinterpret_cast<Arguments*>(request.data() + sizeof(fuse_in_header));
}

}  // namespace

Cost CostOf(std::span<const char> request) {
  switch (reinterpret_cast<const fuse_in_header*>(request.data())->opcode) {
    case FUSE_FSYNC:
    case FUSE_FSYNCDIR:
    case FUSE_SYNCFS:
      return Cost::kLong;
    case FUSE_READ:
    case FUSE_COPY_FILE_RANGE:
      return Cost::kRead;
    case FUSE_WRITE:
      return request.size() >= kLargeWriteBytes ? Cost::kLong : Cost::kSmall;
    default:
      return Cost::kSmall;
  }
}

uint32_t ThreadOf(std::span<const char> request) {
  return reinterpret_cast<const fuse_in_header*>(request.data())->pid;
}

Unawaited UnawaitedKindOf(std::span<char> request) {
  const uint32_t opcode = reinterpret_cast<const fuse_in_header*>(request.data())->opcode;
  if (opcode == FUSE_FORGET || opcode == FUSE_BATCH_FORGET) return Unawaited::kForget;
  const bool write_back = opcode == FUSE_WRITE &&
                          (ArgumentsOf<fuse_write_in>(request).write_flags & FUSE_WRITE_CACHE) != 0;
  return write_back ? Unawaited::kWriteBack : Unawaited::kNone;
}

void Protocol::Translate(std::span<char> request) {
  auto& header = *reinterpret_cast<fuse_in_header*>(request.data());
  switch (header.opcode) {
    case FUSE_INIT:
      flags_to_add_ = ArgumentsOf<fuse_init_in>(request).flags &
                      (FUSE_PARALLEL_DIROPS | FUSE_HANDLE_KILLPRIV_V2);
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

ssize_t Protocol::Send(int device, iovec* parts, int count) {
  if (flags_to_add_ != 0) {
    if (count == 2) static_cast<fuse_init_out*>(parts[1].iov_base)->flags |= flags_to_add_;
    flags_to_add_ = 0;
  }
  return writev(device, parts, count);
}

}  // namespace epsfs::fuse
