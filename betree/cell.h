// A Cell is an immutable message that owns its bytes, in one allocation that its copies share. So a
// written block is copied only once: the root buffer, the log and readers all use the same cell.
#pragma once

#include <atomic>
#include <boost/smart_ptr/intrusive_ptr.hpp>
#include <cstdint>
#include <new>

#include "betree/message.h"

namespace epsfs {

// Copies may be used and dropped on different threads.
class Cell {
 public:
  Cell() = default;
  explicit Cell(const Message& message) {
    void* memory = ::operator new(sizeof(Header) + message.key.size() + message.value.size());
    header_.reset(new (memory) Header{.value_bytes = static_cast<uint32_t>(message.value.size()),
                                      .key_bytes = static_cast<uint16_t>(message.key.size()),
                                      .kind = message.kind},
                  /*add_ref=*/false);
    message.key.copy(bytes(), message.key.size());
    message.value.copy(bytes() + message.key.size(), message.value.size());
  }

  explicit operator bool() const { return header_ != nullptr; }

  std::string_view key() const { return {bytes(), header_->key_bytes}; }
  std::string_view value() const { return {bytes() + header_->key_bytes, header_->value_bytes}; }
  MessageKind kind() const { return header_->kind; }
  Message message() const { return {.key = key(), .value = value(), .kind = kind()}; }

 private:
  // The key and then the value follow the header in memory.
  struct Header {
    friend void intrusive_ptr_add_ref(Header* header) {
      header->references.fetch_add(1, std::memory_order_relaxed);
    }
    friend void intrusive_ptr_release(Header* header) {
      if (header->references.fetch_sub(1, std::memory_order_acq_rel) == 1) operator delete(header);
    }

    std::atomic<uint32_t> references = 1;
    uint32_t value_bytes;
    uint16_t key_bytes;
    MessageKind kind;
  };

  char* bytes() const { return reinterpret_cast<char*>(header_.get() + 1); }

  boost::intrusive_ptr<Header> header_;
};

}  // namespace epsfs
