#include "storage/devices/device.h"

#include <cstdint>
#include <new>

#include "base/error.h"
#include "base/units.h"

namespace epsfs {
namespace {

// When jemalloc's `operator new` tries again after the new-handler, it forgets the alignment.
char* AllocateAlignedToBlock(size_t size_bytes) {
  for (;;) {
    void* const memory = operator new(size_bytes, std::align_val_t{kBlockBytes});
    if (reinterpret_cast<uintptr_t>(memory) % kBlockBytes == 0) return static_cast<char*>(memory);
    operator delete(memory, std::align_val_t{kBlockBytes});
  }
}

}  // namespace

IoBuffer::IoBuffer(size_t size_bytes)
    : size_(RoundUp(size_bytes, kBlockBytes)), data_(AllocateAlignedToBlock(size_)) {}

void Device::Grow(uint64_t /*size_bytes*/) { Fail(EOPNOTSUPP, "{} cannot grow", name()); }

void Device::Discard(uint64_t /*offset*/, uint64_t /*bytes*/) {
  Fail(EOPNOTSUPP, "{} cannot take space back", name());
}

}  // namespace epsfs
