#include "storage/devices/ram_device.h"

#include <cstring>
#include <utility>

#include "base/error.h"

namespace epsfs {

void RamDevice::CheckRequest(uint64_t offset, std::span<const char> memory) const {
  EPSFS_ASSERT(offset % kBlockBytes == 0 && memory.size() % kBlockBytes == 0);
  EPSFS_ASSERT(reinterpret_cast<uintptr_t>(memory.data()) % kBlockBytes == 0);
  if (offset > size_bytes_ || memory.size() > size_bytes_ - offset) {
    Fail(EIO, "{} bytes at {} lie past the end of the {}", memory.size(), offset, name());
  }
}

void RamDevice::Read(uint64_t offset, std::span<char> out) {
  CheckRequest(offset, out);
  const Lock lock(mutex_);
  ++traffic_.reads;
  traffic_.read_bytes += out.size();
  for (size_t done = 0; done < out.size(); done += kBlockBytes) {
    if (const auto block = blocks_.find(offset + done); block != blocks_.end()) {
      std::memcpy(&out[done], block->second.data(), kBlockBytes);
    } else {
      std::memset(&out[done], 0, kBlockBytes);
    }
  }
}

void RamDevice::Write(uint64_t offset, std::span<const char> bytes) {
  static constexpr std::array<char, kBlockBytes> kZeros{};
  CheckRequest(offset, bytes);
  const Lock lock(mutex_);
  ++traffic_.writes;
  traffic_.written_bytes += bytes.size();
  for (size_t done = 0; done < bytes.size(); done += kBlockBytes) {
    if (std::memcmp(&bytes[done], kZeros.data(), kBlockBytes) == 0) {
      blocks_.erase(offset + done);
    } else {
      std::memcpy(blocks_[offset + done].data(), &bytes[done], kBlockBytes);
    }
  }
}

void RamDevice::Flush() {
  const Lock lock(mutex_);
  ++traffic_.flushes;
}

void RamDevice::Grow(uint64_t size_bytes) {
  size_bytes_ = std::max(size_bytes_.load(), size_bytes);
}

void RamDevice::Discard(uint64_t offset, uint64_t bytes) {
  const Lock lock(mutex_);
  std::erase_if(blocks_, [&](const auto& block) { return block.first - offset < bytes; });
}

RamDevice::Traffic RamDevice::TakeTraffic() {
  const Lock lock(mutex_);
  return std::exchange(traffic_, {});
}

}  // namespace epsfs
