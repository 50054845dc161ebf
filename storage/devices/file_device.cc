// The lock is two open-file-description locks, since a long flock(2) on a block device stalls udev:
//
//   byte 0   held for as long as the device is open
//   byte 1   held until the holder announces that it is closing
#include "storage/devices/file_device.h"

#include <fcntl.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <filesystem>
#include <thread>
#include <utility>

#include "base/error.h"
#include "base/units.h"
#include "storage/devices/holds.h"

namespace epsfs {
namespace {

constexpr off_t kOpenByte = 0;
constexpr off_t kStayingByte = 1;

// A holder gets time to announce its closing: umount(2) and kill(2) return before it has reacted.
constexpr auto kTimeToAnnounce = std::chrono::seconds(3);
constexpr auto kTimeToRemove = std::chrono::seconds(10);
constexpr auto kRetryInterval = std::chrono::milliseconds(2);

// Without O_NONBLOCK, opening a FIFO by mistake would hang. But that flag also makes open(2) fail
// if a file server has a lease on the file, and then a blocking open waits for the lease to end.
FileDescriptor Open(const std::string& path, int flags) {
  flags |= O_CLOEXEC | O_NOCTTY;
  FileDescriptor file(open(path.c_str(), flags | O_NONBLOCK));
  if (file || errno != EWOULDBLOCK) return file;
  return FileDescriptor(static_cast<int>(TEMP_FAILURE_RETRY(open(path.c_str(), flags))));
}

// Flushing an image does not make its name durable, and its creator may not have synced the folder.
void SyncName(const FileDescriptor& image, const std::string& path) {
  std::error_code ignored;
  const FileDescriptor folder =
      Open(std::filesystem::canonical(path, ignored).parent_path(), O_RDONLY);
  // A folder that cannot be read cannot be synced alone.
  if ((folder ? fsync(folder.get()) : syncfs(image.get())) != 0 && errno != EINVAL &&
      errno != EROFS) {
    FailErrno("cannot sync the folder of {}", path);
  }
}

void RequireFitForWriting(const FileDescriptor& device, const std::string& path) {
  if (int read_only = 0; ioctl(device.get(), BLKROGET, &read_only) == 0 && read_only != 0) {
    Fail(EROFS, "{} is write-protected", path);
  }
  // With larger sectors, a power cut during a write could destroy the neighbouring blocks.
  if (int sector_bytes = 0; ioctl(device.get(), BLKSSZGET, &sector_bytes) == 0 &&
                            std::cmp_greater(sector_bytes, kBlockBytes)) {
    Fail(EINVAL, "{} has sectors of {} bytes, and epsfs writes only to those of up to {}", path,
         sector_bytes, kBlockBytes);
  }
}

// The type of a lock that someone else holds on the byte, or F_UNLCK.
int OthersLock(const FileDescriptor& file, off_t byte) {
  struct flock lock = ByteLock(byte, F_WRLCK);
  return fcntl(file.get(), F_OFD_GETLK, &lock) == 0 ? lock.l_type : F_UNLCK;
}

// Retries `succeeds` while the lock's holder is closing or may be about to. False if it stays.
bool OutwaitHolder(const FileDescriptor& file, const auto& succeeds) {
  auto deadline = std::chrono::steady_clock::now() + kTimeToAnnounce;
  while (!succeeds()) {
    const auto now = std::chrono::steady_clock::now();
    if (OthersLock(file, kStayingByte) == F_UNLCK) deadline = now + kTimeToAnnounce;
    if (now > deadline) return false;
    std::this_thread::sleep_for(kRetryInterval);
  }
  return true;
}

// An image takes its space from its host as it is written, so the host can fill up first.
void FailIfHostIsFull(const char* verb, const std::string& path) {
  if (errno != ENOSPC && errno != EDQUOT) return;
  FailErrno(
      "cannot {} {}, since the storage that holds the volume is full, and not the volume "
      "itself; make room there, and open the volume again",
      verb, path);
}

[[noreturn]] void FailRequest(const char* verb, const std::string& path, uint64_t offset) {
  FailIfHostIsFull(verb, path);
  FailErrno("cannot {} {} at byte {}", verb, path, offset);
}

// Repeats pread(2) or pwrite(2) until the request is done.
template <typename Byte, typename Call>
void Repeat(const Call& call, const char* verb, const FileDescriptor& file, const std::string& path,
            uint64_t offset, std::span<Byte> memory) {
  while (!memory.empty()) {
    const ssize_t done = call(file.get(), memory.data(), memory.size(), static_cast<off_t>(offset));
    if (done < 0 && errno == EINTR) continue;
    if (done < 0) FailRequest(verb, path, offset);
    if (done == 0) Fail(EIO, "cannot {} {} at byte {}: it ends before that", verb, path, offset);
    offset += done;
    memory = memory.subspan(done);
  }
}

}  // namespace

bool FileDevice::CreateImage(const std::string& path) {
  const FileDescriptor image(open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666));
  if (!image && errno == EEXIST) return false;
  if (!image) FailErrno("cannot create {}", path);
  return true;
}

FileDevice::Holder FileDevice::HolderOf(const std::string& path) {
  const int lock = OthersLock(Open(path, O_RDONLY), kOpenByte);
  if (lock == F_UNLCK) return Holder::kNone;
  return lock == F_RDLCK ? Holder::kReader : Holder::kWriter;
}

void FileDevice::WaitForClose(const std::string& path) {
  const FileDescriptor file = Open(path, O_RDONLY);
  OutwaitHolder(file, [&] { return OthersLock(file, kOpenByte) != F_WRLCK; });
}

FileDevice::FileDevice(std::string path, Access access)
    : path_(std::move(path)), file_(Open(path_, access == Access::kWrite ? O_RDWR : O_RDONLY)) {
  struct stat status{};
  if (!file_ || fstat(file_.get(), &status) != 0) FailErrno("cannot open {}", path_);
  is_block_device_ = S_ISBLK(status.st_mode);
  if (!is_block_device_ && !S_ISREG(status.st_mode)) {
    Fail(EINVAL, "{} is neither an image file nor a block device", path_);
  }
  if (access == Access::kWrite) {
    is_block_device_ ? RequireFitForWriting(file_, path_) : SyncName(file_, path_);
  }
  if (access != Access::kReadSnapshot) LockVolume(access);
  MeasureSize();
  TryDirectIo();
}

void FileDevice::LockVolume(Access access) {
  const short type = access == Access::kWrite ? F_WRLCK : F_RDLCK;
  const bool locked = OutwaitHolder(file_, [&] {
    return TryLock(file_, ByteLock(kOpenByte, type), path_) &&
           TryLock(file_, ByteLock(kStayingByte, type), path_);
  });
  if (!locked) {
    if (const auto holder = FindHolder(file_, HoldSlots::Only(kVolumeSlot))) {
      Fail(EBUSY, "{} is in use by {}", path_, *holder);
    }
    Fail(EBUSY, "{} is in use: it is mounted, or another program has it open", path_);
  }
  TryHold(file_, kVolumeSlot);
  Claim();
}

// A bar lasts for only one removal or one repair, so waiting is worthwhile.
void FileDevice::HoldSnapshot(uint32_t id) {
  const auto deadline = std::chrono::steady_clock::now() + kTimeToRemove;
  while (!TryHold(file_, id)) {
    if (std::chrono::steady_clock::now() > deadline) {
      Fail(EBUSY, "{} is busy: the snapshot is being deleted, or the volume repaired", path_);
    }
    std::this_thread::sleep_for(kRetryInterval);
  }
}

SnapshotBar FileDevice::BarSnapshot(uint32_t id, std::string_view subject) {
  const HoldSlots slots = id == kEverySnapshot ? kSnapshotSlots : HoldSlots::Only(id);
  const auto deadline = std::chrono::steady_clock::now() + kTimeToAnnounce;
  while (!TryBar(file_, slots)) {
    if (std::chrono::steady_clock::now() > deadline) {
      Fail(EBUSY, "{} is mounted, by {}; unmount it first", subject,
           FindHolder(file_, slots).value_or("another program"));
    }
    std::this_thread::sleep_for(kRetryInterval);
  }
  return {this, [this, slots](const void*) { ReleaseSlots(file_, slots); }};
}

void FileDevice::Read(uint64_t offset, std::span<char> out) {
  before_io_.load()();
  Repeat(pread, "read", file_, path_, offset, out);
}

void FileDevice::Write(uint64_t offset, std::span<const char> bytes) {
  if (bytes.size() > SaturatingSub(size_bytes_, offset)) {
    Fail(EIO, "cannot write {} at byte {}: it ends before that", path_, offset);
  }
  before_io_.load()();
  Repeat(pwrite, "write", file_, path_, offset, bytes);
}

void FileDevice::Transfer(const IoBatch& batch, const IoDone& done) noexcept {
  const auto finish = [&](size_t position, int result) {
    done(position,
         FailureOf([&] { FinishRequest(batch.direction, batch.requests[position], result); }));
  };
  before_io_.load()();
  // Only Write refuses to make an image longer. And a lone request is cheaper without a ring.
  const bool within = std::ranges::all_of(batch.requests, [&](const IoRequest& request) {
    return request.memory.size() <= SaturatingSub(size_bytes_, request.offset);
  });
  if (!within || batch.requests.size() < 2 || !rings_.Run(file_.get(), batch, std::cref(finish))) {
    Device::Transfer(batch, done);
  }
}

void FileDevice::FinishRequest(IoDirection direction, const IoRequest& request, int result) {
  const bool reading = direction == IoDirection::kRead;
  // These say nothing of the drive, only that io_uring did not get to do the request.
  if (result == -EAGAIN || result == -EINTR || result == -ECANCELED || result == -EOPNOTSUPP) {
    result = 0;
  }
  if (result < 0) {
    errno = -result;
    FailRequest(reading ? "read" : "write", path_, request.offset);
  }
  const uint64_t offset = request.offset + result;
  const std::span<char> rest = request.memory.subspan(result);
  if (!rest.empty()) reading ? Read(offset, rest) : Write(offset, rest);
}

void FileDevice::Flush() {
  before_io_.load()();
  if (fdatasync(file_.get()) == 0) return;
  FailIfHostIsFull("flush", path_);
  FailErrno("cannot flush {}", path_);
}

void FileDevice::Grow(uint64_t size_bytes) {
  MeasureSize();
  if (size_bytes <= size_bytes_) return;
  if (is_block_device_) {
    Fail(ENOSPC, "{} has only {} bytes; enlarge the device first", path_, size_bytes_.load());
  }
  if (ftruncate(file_.get(), static_cast<off_t>(size_bytes)) != 0) {
    FailErrno("cannot make {} {} bytes long", path_, size_bytes);
  }
  MeasureSize();
}

void FileDevice::Discard(uint64_t offset, uint64_t bytes) {
  const std::array range{offset, bytes};
  const int result = is_block_device_
                         ? ioctl(file_.get(), BLKDISCARD, range.data())
                         : fallocate(file_.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                                     static_cast<off_t>(offset), static_cast<off_t>(bytes));
  if (result != 0) FailErrno("cannot give back the free space of {}", path_);
}

void FileDevice::ResetImage(uint64_t size_bytes) {
  // Growing comes first, so that a size which the host refuses costs no contents.
  const auto size = static_cast<off_t>(size_bytes);
  if (ftruncate(file_.get(), size) != 0 || ftruncate(file_.get(), 0) != 0 ||
      ftruncate(file_.get(), size) != 0) {
    FailErrno("cannot make {} {} bytes long", path_, size_bytes);
  }
  MeasureSize();
  TryDirectIo();
}

void FileDevice::Claim() {
  if (!is_block_device_) return;
  // After an unmount, the kernel holds the device a moment longer than the daemon does.
  for (int attempts_left = 100;; --attempts_left) {
    claim_ = Open(path_, O_RDONLY | O_EXCL);
    if (claim_) return;
    if (errno != EBUSY) FailErrno("cannot open {}", path_);
    // There is only one claim, so the first of several readers has it for all.
    if (OthersLock(file_, kOpenByte) == F_RDLCK) return;
    if (attempts_left == 0)
      Fail(EBUSY, "{} is in use: it is mounted, or the kernel holds it", path_);
    std::this_thread::sleep_for(kRetryInterval);
  }
}

void FileDevice::AnnounceClosing() {
  TryLock(file_, ByteLock(kStayingByte, F_UNLCK), path_);
  ReleaseSlots(file_, kSnapshotSlots);
}

void FileDevice::MeasureSize() {
  const off_t end = lseek(file_.get(), 0, SEEK_END);
  if (end < 0) FailErrno("cannot find the size of {}", path_);
  size_bytes_ = RoundDown(end, kBlockBytes);
}

void FileDevice::TryDirectIo() {
  // Some hosts refuse O_DIRECT itself, and others accept it but then refuse the reads.
  const IoBuffer block(kBlockBytes);
  if (fcntl(file_.get(), F_SETFL, O_DIRECT) != 0 ||
      (pread(file_.get(), block.data(), block.size(), 0) < 0 && errno == EINVAL)) {
    fcntl(file_.get(), F_SETFL, 0);
  }
}

}  // namespace epsfs
