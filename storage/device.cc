#include "storage/device.h"

#include <new>

#include "base/error.h"
#include "base/units.h"

namespace epsfs {

IoBuffer::IoBuffer(size_t size_bytes)
    : size_(RoundUp(size_bytes, kBlockBytes)),
      data_(static_cast<char*>(operator new(size_, std::align_val_t{kBlockBytes}))) {}

void Device::Grow(uint64_t /*size_bytes*/) { Fail(EOPNOTSUPP, "{} cannot grow", name()); }

void Device::Discard(uint64_t /*offset*/, uint64_t /*bytes*/) {
  Fail(EOPNOTSUPP, "{} cannot take space back", name());
}

void Device::HoldSnapshot(uint32_t /*id*/) {}

SnapshotBar Device::BarSnapshot(uint32_t /*id*/, std::string_view /*subject*/) { return nullptr; }

}  // namespace epsfs
