// Lets other threads run while a request is under way.
#pragma once

#include "storage/device.h"
#include "tests/crash/interleaver.h"

namespace epsfs {

class SlowDevice final : public Device {
 public:
  SlowDevice(Device& device, Interleaver& threads) : device_(device), threads_(threads) {}

  std::string name() const override { return device_.name(); }
  uint64_t size_bytes() const override { return device_.size_bytes(); }
  void Read(uint64_t offset, std::span<char> out) override {
    threads_.AtRequest();
    device_.Read(offset, out);
  }
  void Write(uint64_t offset, std::span<const char> bytes) override {
    threads_.AtRequest();
    device_.Write(offset, bytes);
  }
  void Grow(uint64_t size_bytes) override { device_.Grow(size_bytes); }
  void Discard(uint64_t offset, uint64_t bytes) override {
    threads_.AtRequest();
    device_.Discard(offset, bytes);
  }
  // What others write meanwhile stays unflushed.
  void Flush() override {
    device_.Flush();
    threads_.AtRequest();
  }

 private:
  Device& device_;
  Interleaver& threads_;
};

}  // namespace epsfs
