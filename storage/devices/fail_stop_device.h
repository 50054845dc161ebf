// Wraps a Device, and refuses every write and flush once one has failed. After a failed flush the
// host may have dropped the unwritten data, so a later success would be a lie. Thread-safe.
#pragma once

#include <array>
#include <atomic>
#include <exception>

#include "base/environment.h"
#include "base/mutex.h"
#include "storage/devices/device.h"

namespace epsfs {

class FailStopDevice final : public Device {
 public:
  FailStopDevice(Device& device, const Environment& environment, bool read_only)
      : device_(device), name_(device.name()), environment_(environment), writable_(!read_only) {}

  std::string name() const override { return name_; }
  uint64_t size_bytes() const override { return device_.size_bytes(); }
  // Turns an Error into EIO: direct I/O may report a bad sector as ENODATA, which a caller of
  // getxattr(2) would take for a missing attribute. ENOMEM alone becomes
  // std::bad_alloc so that nobody takes it for damage.
  void Read(uint64_t offset, std::span<char> out) override;
  void Write(uint64_t offset, std::span<const char> bytes) override;
  void Flush() override;
  // The device stops before `done` hears of a failed write. Writes that had begun still end.
  void Transfer(const IoBatch& batch, const IoDone& done) noexcept override;
  // A failed Grow or Discard loses no data, so it does not stop the device.
  void Grow(uint64_t size_bytes) override;
  void Discard(uint64_t offset, uint64_t bytes) override;
  SnapshotBar BarSnapshot(uint32_t id, std::string_view subject) override {
    return device_.BarSnapshot(id, subject);
  }

  // Allows no more writes, and logs the first cause that it is given.
  void Stop(const std::exception& cause) noexcept;
  bool writable() const override { return writable_; }
  // Throws `code`, with the cause, unless the device is writable.
  void RequireWritable(int code) const;

  uint64_t read_bytes() const { return read_bytes_; }
  uint64_t written_bytes() const { return written_bytes_; }
  uint64_t flushes() const { return flushes_; }

 private:
  // Runs a request to `device_`, and stops the device if that throws.
  void Attempt(const auto& request);
  // These also count the bytes, and AttemptRead turns the error into one of those above instead.
  void AttemptRead(size_t bytes, const auto& request);
  void AttemptWrite(size_t bytes, const auto& request);

  Device& device_;
  const std::string name_;
  const Environment environment_;
  std::atomic<bool> writable_;
  std::atomic<uint64_t> read_bytes_ = 0;
  std::atomic<uint64_t> written_bytes_ = 0;
  std::atomic<uint64_t> flushes_ = 0;
  // Flushes run one at a time, since the host reports a lost write to only one of them.
  Mutex flush_mutex_;
  mutable Mutex mutex_;
  // Why the device stopped, as a C string. The size is fixed, since memory may have run out.
  std::array<char, 512> cause_ GUARDED_BY(mutex_){};
};

}  // namespace epsfs
