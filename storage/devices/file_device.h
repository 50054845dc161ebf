// A Device on an image file or a block device. It uses direct I/O where the host allows it, and
// runs a batch through io_uring where the kernel allows that.
//
// An open FileDevice locks the file against all others, in any process: there may be one writer or
// any number of readers. Opening waits for a holder that has announced that it is closing. It gives
// any other holder three seconds to announce that, and then fails. A reader of one snapshot takes
// no part in this lock, and uses storage/devices/holds.h instead.
#pragma once

#include <atomic>
#include <string>
#include <utility>

#include "base/file_descriptor.h"
#include "storage/devices/io_rings.h"
#include "storage/devices/locked_device.h"

namespace epsfs {

class FileDevice final : public LockedDevice {
 public:
  enum class Holder : uint8_t { kNone, kReader, kWriter };

  // Makes an empty image. False if the path exists.
  static bool CreateImage(const std::string& path);
  // Who has the path open now. Returns kNone also if the path cannot be opened.
  static Holder HolderOf(const std::string& path);
  // Returns once no writer that is closing, or is about to, has the path open.
  static void WaitForClose(const std::string& path);

  // Throws EBUSY if the device is in use, and EROFS, EACCES or EPERM if access is denied. A
  // writer makes an image's name durable.
  FileDevice(std::string path, Access access);

  std::string name() const override { return path_; }
  uint64_t size_bytes() const override { return size_bytes_; }
  void Read(uint64_t offset, std::span<char> out) override;
  void Write(uint64_t offset, std::span<const char> bytes) override;
  void Flush() override;
  void Transfer(const IoBatch& batch, const IoDone& done) noexcept override;
  void Grow(uint64_t size_bytes) override;
  void Discard(uint64_t offset, uint64_t bytes) override;
  void HoldSnapshot(uint32_t id) override;
  SnapshotBar BarSnapshot(uint32_t id, std::string_view subject) override;

  bool is_block_device() const { return is_block_device_; }
  // From now on, each thread calls `hook` before it reads, writes or flushes the device.
  void CallBeforeIo(void (*hook)()) { before_io_ = hook; }

  // The rest is not thread-safe.

  // Replaces an image's contents with a hole of that size.
  void ResetImage(uint64_t size_bytes);
  // Opening a block device claims it with O_EXCL, which keeps the kernel's filesystems off it. The
  // claim must be dropped while the kernel mounts the device for us. DropClaim returns false if
  // another reader has the claim.
  void Claim();
  bool DropClaim() { return static_cast<bool>(std::exchange(claim_, {})); }
  void AnnounceClosing() override;

 private:
  void LockVolume(Access access);
  void MeasureSize();
  void TryDirectIo();
  // Does what io_uring left undone of a request. `result` is as for IoRings::Ended.
  void FinishRequest(IoDirection direction, const IoRequest& request, int result);

  const std::string path_;
  FileDescriptor file_;
  FileDescriptor claim_;  // Closed before `file_`, so whoever waits for the lock can claim at once.
  bool is_block_device_ = false;
  std::atomic<uint64_t> size_bytes_ = 0;
  std::atomic<void (*)()> before_io_ = +[] {};
  IoRings rings_;
};

}  // namespace epsfs
