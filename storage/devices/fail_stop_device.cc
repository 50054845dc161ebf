#include "storage/devices/fail_stop_device.h"

#include <new>

#include "base/error.h"

namespace epsfs {

void FailStopDevice::Attempt(const auto& request) {
  try {
    request();
  } catch (const std::exception& error) {
    Stop(error);
    throw;
  }
}

void FailStopDevice::AttemptRead(size_t bytes, const auto& request) {
  try {
    request();
  } catch (const Error& error) {
    if (error.code() == ENOMEM) throw std::bad_alloc();
    throw Error(EIO, error.what());
  }
  read_bytes_ += bytes;
}

void FailStopDevice::AttemptWrite(size_t bytes, const auto& request) {
  Attempt(request);
  written_bytes_ += bytes;
}

void FailStopDevice::Read(uint64_t offset, std::span<char> out) {
  AttemptRead(out.size(), [&] { device_.Read(offset, out); });
}

void FailStopDevice::Write(uint64_t offset, std::span<const char> bytes) {
  RequireWritable(EIO);
  AttemptWrite(bytes.size(), [&] { device_.Write(offset, bytes); });
}

void FailStopDevice::Flush() {
  const Lock lock(flush_mutex_);
  RequireWritable(EIO);
  Attempt([&] { device_.Flush(); });
  ++flushes_;
}

void FailStopDevice::Transfer(const IoBatch& batch, const IoDone& done) noexcept {
  const bool writing = batch.direction == IoDirection::kWrite;
  if (const auto refusal = writing ? FailureOf([&] { RequireWritable(EIO); }) : nullptr) {
    for (size_t i = 0; i < batch.requests.size(); ++i) done(i, refusal);
    return;
  }
  const auto pass_on = [&](size_t position, const std::exception_ptr& failure) {
    const size_t bytes = batch.requests[position].memory.size();
    const auto outcome = [&] {
      if (failure) std::rethrow_exception(failure);
    };
    done(position,
         FailureOf([&] { writing ? AttemptWrite(bytes, outcome) : AttemptRead(bytes, outcome); }));
  };
  device_.Transfer(batch, std::cref(pass_on));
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
