#include "storage/device.h"

#include <new>

#include "base/units.h"

namespace epsfs {

IoBuffer::IoBuffer(size_t size_bytes)
    : size_(RoundUp(size_bytes, kBlockBytes)),
      data_(static_cast<char*>(std::aligned_alloc(kBlockBytes, size_))) {
  if (data_ == nullptr && size_ != 0) throw std::bad_alloc();
}

}  // namespace epsfs
