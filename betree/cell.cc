#include "betree/cell.h"

#include <new>

namespace epsfs {

Cell::Cell(const Message& message) {
  void* memory = ::operator new(sizeof(Header) + message.key.size() + message.value.size());
  header_ = new (memory) Header{.references = 1,
                                .value_bytes = static_cast<uint32_t>(message.value.size()),
                                .key_bytes = static_cast<uint16_t>(message.key.size()),
                                .kind = message.kind};
  char* key = static_cast<char*>(memory) + sizeof(Header);
  message.key.copy(key, message.key.size());
  message.value.copy(key + message.key.size(), message.value.size());
}

void Cell::Release() {
  if (header_->references.fetch_sub(1, std::memory_order_acq_rel) == 1) ::operator delete(header_);
}

}  // namespace epsfs
