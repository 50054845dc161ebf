// Makes the requests to a CrashDevice take time, and lets other threads run meanwhile.
#pragma once

#include <algorithm>
#include <optional>
#include <utility>
#include <vector>

#include "tests/crash/interleaver.h"
#include "tests/support/crash_device.h"

namespace epsfs {

// A drive that serves one request at a time, in order. With the defaults it takes no time at all.
struct DriveModel {
  Duration latency{};
  uint64_t bytes_per_second = UINT64_MAX;
  // Writes go into a cache of any size and return at once. Later reads and flushes wait for them.
  bool write_cache = false;
  // Serves any number of requests at once instead, as network storage does.
  bool parallel = false;
};

class TimedDevice final : public Device {
 public:
  TimedDevice(CrashDevice& device, Interleaver& threads, DriveModel model)
      : device_(device), threads_(threads), model_(model) {}

  std::string name() const override { return device_.name(); }
  uint64_t size_bytes() const override { return device_.size_bytes(); }
  void Grow(uint64_t size_bytes) override { device_.Grow(size_bytes); }
  void Read(uint64_t offset, std::span<char> out) override {
    Serve(out.size(), /*wait=*/true);
    device_.Read(offset, out);
  }
  void Write(uint64_t offset, std::span<const char> bytes) override {
    Serve(bytes.size(), /*wait=*/!model_.write_cache);
    NoteCut([&] { device_.Write(offset, bytes); });
  }
  // Takes turns to do a batch as threads do, and as io_uring does: the drive gets all the requests
  // at once, and they end in a random order, which the caller hears of one by one.
  void Transfer(const IoBatch& batch, const IoDone& done) noexcept override {
    ++batches_;
    if (batches_ % 2 == 0) {
      Device::Transfer(batch, done);
      return;
    }
    const bool reading = batch.direction == IoDirection::kRead;
    std::vector<std::pair<Duration, size_t>> endings;
    threads_.AtRequest();
    threads_.InRandomOrder(batch.requests.size(), [&](size_t i) {
      endings.emplace_back(Enqueue(batch.requests[i].memory.size()), i);
    });
    for (const auto& [end, position] : endings) {
      if (reading || !model_.write_cache) SleepUntil(end);
      threads_.AtRequest();
      const IoRequest& request = batch.requests[position];
      if (!reading && device_.powered()) cut_time_ = threads_.Now();
      done(position, device_.TryRequest(batch.direction, request));
    }
  }
  void Discard(uint64_t offset, uint64_t bytes) override {
    threads_.AtRequest();
    device_.Discard(offset, bytes);
  }
  // What others write meanwhile stays unflushed.
  void Flush() override {
    const uint64_t covered = device_.writes();
    Serve(0, /*wait=*/true);
    NoteCut([&] { device_.FlushFirst(covered); });
    threads_.AtRequest();
  }

  // When the power last went.
  Duration cut_time() const { return cut_time_; }

 private:
  // Returns when the drive will have served the request.
  Duration Enqueue(uint64_t bytes) {
    const Duration now = threads_.Now();
    free_at_ = !device_.powered()
                   ? now
                   : (model_.parallel ? now : std::max(free_at_, now)) + model_.latency +
                         Duration(bytes * std::nano::den / model_.bytes_per_second);
    return free_at_;
  }

  void SleepUntil(Duration end) {
    if (device_.powered()) threads_.Sleep(std::max(end - threads_.Now(), Duration::zero()));
  }

  void Serve(uint64_t bytes, bool wait) {
    threads_.AtRequest();
    const Duration end = Enqueue(bytes);
    if (wait) SleepUntil(end);
  }

  template <typename Request>
  void NoteCut(const Request& request) {
    if (device_.powered()) cut_time_ = threads_.Now();
    request();
  }

  CrashDevice& device_;
  Interleaver& threads_;
  const DriveModel model_;
  Duration free_at_{};  // When the drive will have served all that it has been given.
  Duration cut_time_{};
  uint64_t batches_ = 0;
};

}  // namespace epsfs
