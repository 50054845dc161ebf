// A Device in memory, for tests, which counts its traffic. Blocks of zeros take no memory.
#pragma once

#include <array>
#include <atomic>
#include <unordered_map>

#include "base/mutex.h"
#include "storage/devices/device.h"

namespace epsfs {

class RamDevice final : public Device {
 public:
  struct Traffic {
    uint64_t reads = 0;
    uint64_t read_bytes = 0;
    uint64_t writes = 0;
    uint64_t written_bytes = 0;
    uint64_t flushes = 0;
  };

  explicit RamDevice(uint64_t size_bytes) : size_bytes_(size_bytes) {}

  std::string name() const override { return "RAM device"; }
  uint64_t size_bytes() const override { return size_bytes_; }
  void Read(uint64_t offset, std::span<char> out) override;
  void Write(uint64_t offset, std::span<const char> bytes) override;
  void Flush() override;
  void Grow(uint64_t size_bytes) override;
  void Discard(uint64_t offset, uint64_t bytes) override;

  // The traffic since the last call.
  Traffic TakeTraffic();

 private:
  void CheckRequest(uint64_t offset, std::span<const char> memory) const;

  std::atomic<uint64_t> size_bytes_;
  Mutex mutex_;
  std::unordered_map<uint64_t, std::array<char, kBlockBytes>> blocks_ GUARDED_BY(mutex_);
  Traffic traffic_ GUARDED_BY(mutex_);
};

}  // namespace epsfs
