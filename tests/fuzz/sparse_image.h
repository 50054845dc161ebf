// An image that is mostly zeros, as an input small enough to fuzz.
//
//   each stretch: fixed32 offset, fixed16 size, that many bytes
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "base/units.h"
#include "storage/devices/ram_device.h"

namespace epsfs {

// Not thread-safe.
class SparseImage final : public Device {
 public:
  static constexpr uint64_t kBytes = 8 * kMiB;

  // Takes any bytes. A stretch is cut off at the end of its block, or of the input.
  explicit SparseImage(std::string_view encoded = "");

  // Leaves out the blocks that have not been read since the last call.
  std::string EncodeWhatWasRead();
  bool written() const { return written_; }

  std::string name() const override { return "sparse image"; }
  uint64_t size_bytes() const override { return kBytes; }
  void Read(uint64_t offset, std::span<char> out) override;
  void Write(uint64_t offset, std::span<const char> bytes) override;
  void Flush() override {}

 private:
  RamDevice device_{kBytes};
  std::vector<bool> read_blocks_;
  bool written_ = false;
};

}  // namespace epsfs
