// A Device in memory with a volatile write cache, whose power can be cut at any request.
#pragma once

#include <atomic>
#include <optional>
#include <string>
#include <vector>

#include "storage/devices/ram_device.h"
#include "tests/support/seeds.h"

namespace epsfs {

// Thread-safe.
class CrashDevice final : public Device {
 public:
  explicit CrashDevice(uint64_t size_bytes) : medium_(size_bytes) {}

  std::string name() const override { return "crash device"; }
  uint64_t size_bytes() const override { return medium_.size_bytes(); }
  void Read(uint64_t offset, std::span<char> out) override;
  void Write(uint64_t offset, std::span<const char> bytes) override;
  void Flush() override { FlushFirst(UINT64_MAX); }
  void Grow(uint64_t size_bytes) override;
  void Discard(uint64_t offset, uint64_t bytes) override;

  // How many writes it has taken.
  uint64_t writes() const { return writes_; }
  // A flush that began when it had taken that many.
  void FlushFirst(uint64_t writes);

  // The power goes during the write or flush after that many more, and every request then fails.
  void CutPowerAfter(uint64_t requests);
  void CutPowerAtNextFlush() { cut_at_flush_ = true; }
  bool powered() const { return powered_; }
  // Cuts the power if it is on, keeps a random part of what was unflushed, and powers up.
  void PowerCycle(Random& random);
  // Powers up with the cache intact, as after the death of a process.
  void KeepCache();

 private:
  struct Unflushed {
    uint64_t number = 0;
    uint64_t offset = 0;
    std::string before;
    std::string after;
  };

  void RequirePower() const REQUIRES(mutex_);
  void CountDown() REQUIRES(mutex_);
  void Put(uint64_t offset, std::string_view bytes);

  RamDevice medium_;  // With every write in it, flushed or not.
  mutable Mutex mutex_;
  std::vector<Unflushed> unflushed_ GUARDED_BY(mutex_);
  std::optional<uint64_t> requests_left_ GUARDED_BY(mutex_);
  std::atomic<uint64_t> writes_ = 0;
  std::atomic<bool> cut_at_flush_ = false;
  std::atomic<bool> powered_ = true;
};

}  // namespace epsfs
