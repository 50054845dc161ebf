// Passes requests on until a write or flush fails, and from then on only reads. After a failed
// flush the host may have dropped what it could not write, so a later success would be a lie.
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
  FailStopDevice(Device& device, const Environment& environment, bool read_only);

  std::string name() const override { return name_; }
  uint64_t size_bytes() const override { return device_.size_bytes(); }
  // Any failure is an EIO. Direct I/O reports a bad sector as ENODATA, EILSEQ or EREMOTEIO, and to
  // a caller of getxattr(2) the first means that there is no such attribute. Only a host that is
  // short of memory gives std::bad_alloc instead, so that nobody takes that for damage.
  void Read(uint64_t offset, std::span<char> out) override;
  void Write(uint64_t offset, std::span<const char> bytes) override;
  void Flush() override;
  // A failure of these two harms nothing, and stops nothing.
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
  template <typename Request>
  void Attempt(const Request& request);

  Device& device_;
  const std::string name_;
  const Environment environment_;
  std::atomic<bool> writable_;
  std::atomic<uint64_t> read_bytes_ = 0;
  std::atomic<uint64_t> written_bytes_ = 0;
  std::atomic<uint64_t> flushes_ = 0;
  // The host reports a lost write to one flush only, so no other may succeed beside it.
  Mutex flush_mutex_;
  mutable Mutex mutex_;
  // Ends with a NUL. It has a fixed size, since the cause may be that memory has run out.
  std::array<char, 512> cause_ GUARDED_BY(mutex_){};
};

}  // namespace epsfs
