#include "storage/devices/holds.h"

#include <sys/stat.h>

#include <algorithm>
#include <array>

#include "base/error.h"

namespace epsfs {
namespace {

constexpr off_t kFirstHoldByte = off_t{1} << 60U;
constexpr off_t kBytesPerSlot = off_t{1} << 40U;
constexpr off_t kPidLimit = off_t{1} << 22U;  // Linux's PID_MAX_LIMIT.
constexpr size_t kShownCommandBytes = 200;

off_t StartOfSlot(uint32_t slot) { return kFirstHoldByte + (slot * kBytesPerSlot); }

struct flock LockOn(HoldSlots slots, short type) {
  return ByteLock(StartOfSlot(slots.begin), type, (slots.end - slots.begin) * kBytesPerSlot);
}

// A PID means something only within its namespace.
off_t PidNamespaceTag() {
  struct stat status{};
  if (stat("/proc/self/ns/pid", &status) != 0) return 0;
  return static_cast<off_t>(status.st_ino % (kBytesPerSlot / kPidLimit));
}

}  // namespace

bool TryLock(const FileDescriptor& file, struct flock lock, std::string_view what) {
  if (fcntl(file.get(), F_OFD_SETLK, &lock) == 0) return true;
  if (errno != EAGAIN && errno != EACCES) FailErrno("cannot lock {}", what);
  return false;
}

bool TryHold(const FileDescriptor& file, uint32_t slot) {
  const off_t byte = StartOfSlot(slot) + (PidNamespaceTag() * kPidLimit) + getpid();
  return TryLock(file, ByteLock(byte, F_RDLCK), "a snapshot");
}

bool TryBar(const FileDescriptor& file, HoldSlots slots) {
  return TryLock(file, LockOn(slots, F_WRLCK), "a snapshot");
}

void ReleaseSlots(const FileDescriptor& file, HoldSlots slots) noexcept {
  struct flock lock = LockOn(slots, F_UNLCK);
  fcntl(file.get(), F_OFD_SETLK, &lock);
}

std::optional<std::string> FindHolder(const FileDescriptor& file, HoldSlots slots) {
  struct flock lock = LockOn(slots, F_WRLCK);
  if (fcntl(file.get(), F_OFD_GETLK, &lock) != 0 || lock.l_type != F_RDLCK || lock.l_len != 1) {
    return std::nullopt;
  }
  const off_t position = lock.l_start % kBytesPerSlot;
  const bool visible = position / kPidLimit == PidNamespaceTag();
  return DescribeProcess(visible ? static_cast<pid_t>(position % kPidLimit) : 0);
}

std::string DescribeProcess(pid_t process) {
  if (process == 0) return "a process in another PID namespace";
  const FileDescriptor file(
      open(fmt::format("/proc/{}/cmdline", process).c_str(), O_RDONLY | O_CLOEXEC));
  std::array<char, kShownCommandBytes> bytes{};
  const ssize_t size = file ? read(file.get(), bytes.data(), bytes.size()) : 0;
  if (size <= 0) return fmt::format("process {}", process);
  std::string command(bytes.data(), size);
  if (command.back() == '\0') command.pop_back();
  std::ranges::replace(command, '\0', ' ');
  return fmt::format("process {} ({})", process, command);
}

}  // namespace epsfs
