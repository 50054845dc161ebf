#include "storage/devices/fail_stop_device.h"

#include <new>

#include "base/error.h"

namespace epsfs {

void FailStopDevice::Attempt(const auto& request) {
  RequireWritable(EIO);
  try {
    request();
  } catch (const std::exception& error) {
    Stop(error);
    throw;
  }
}

void FailStopDevice::Read(uint64_t offset, std::span<char> out) {
  try {
    device_.Read(offset, out);
  } catch (const Error& error) {
    if (error.code() == ENOMEM) throw std::bad_alloc();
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

void FailStopDevice::Stop(const std::exception& cause) noexcept {
  const std::string_view why =
      dynamic_cast<const std::bad_alloc*>(&cause) != nullptr ? "memory ran out" : cause.what();
  {
    const Lock lock(mutex_);
    if (!writable_.exchange(false)) return;
    why.copy(cause_.data(), cause_.size() - 1);
  }
  environment_.Report("{} is now read-only: {}", name_, why);
}

void FailStopDevice::RequireWritable(int code) const {
  if (writable_) return;
  const Lock lock(mutex_);
  if (cause_.front() == '\0') Fail(code, "{} is open read-only", name());
  Fail(code, "{} has become read-only: {}", name(), cause_.data());
}

}  // namespace epsfs
