#include "storage/fail_stop_device.h"

#include "base/error.h"

namespace epsfs {

FailStopDevice::FailStopDevice(Device& device, const Environment& environment, bool read_only)
    : device_(device), environment_(environment), writable_(!read_only) {}

template <typename Request>
void FailStopDevice::Attempt(const Request& request) {
  RequireWritable(EIO);
  try {
    request();
  } catch (const std::exception& error) {
    Stop(error.what());
    throw;
  }
}

void FailStopDevice::Read(uint64_t offset, std::span<char> out) {
  try {
    device_.Read(offset, out);
  } catch (const Error& error) {
    throw Error(EIO, error.what());
  }
  read_bytes_ += out.size();
}

void FailStopDevice::Write(uint64_t offset, std::span<const char> bytes) {
  Attempt([&] { device_.Write(offset, bytes); });
  written_bytes_ += bytes.size();
}

void FailStopDevice::Flush() {
  const Lock lock(flush_mutex_);
  Attempt([&] { device_.Flush(); });
  ++flushes_;
}

void FailStopDevice::Grow(uint64_t size_bytes) {
  RequireWritable(EROFS);
  device_.Grow(size_bytes);
}

void FailStopDevice::Discard(uint64_t offset, uint64_t bytes) {
  RequireWritable(EROFS);
  device_.Discard(offset, bytes);
}

void FailStopDevice::Stop(std::string_view cause) {
  {
    const Lock lock(mutex_);
    if (!writable_.exchange(false)) return;
    cause_ = cause;
  }
  environment_.log(fmt::format("{} is now read-only: {}", name(), cause));
}

void FailStopDevice::RequireWritable(int code) const {
  if (writable_) return;
  const Lock lock(mutex_);
  if (cause_.empty()) Fail(code, "{} is open read-only", name());
  Fail(code, "{} has become read-only: {}", name(), cause_);
}

}  // namespace epsfs
