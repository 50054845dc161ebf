// A Cell is one immutable message that owns its bytes, in one allocation that copies share. A
// written block is copied once, into a cell; the root buffer, the log and readers all refer to it.
#pragma once

#include <atomic>
#include <cstdint>
#include <utility>

#include "betree/message.h"

namespace epsfs {

// Copies may be used and dropped on different threads.
class Cell {
 public:
  Cell() = default;
  explicit Cell(const Message& message);
  Cell(const Cell& other) : header_(other.header_) {
    if (header_ != nullptr) header_->references.fetch_add(1, std::memory_order_relaxed);
  }
  Cell(Cell&& other) noexcept : header_(std::exchange(other.header_, nullptr)) {}
  Cell& operator=(Cell other) noexcept {
    std::swap(header_, other.header_);
    return *this;
  }
  ~Cell() {
    if (header_ != nullptr) Release();
  }

  explicit operator bool() const { return header_ != nullptr; }

  std::string_view key() const { return {bytes(), header_->key_bytes}; }
  std::string_view value() const { return {bytes() + header_->key_bytes, header_->value_bytes}; }
  MessageKind kind() const { return header_->kind; }
  Message message() const { return {.key = key(), .value = value(), .kind = kind()}; }

 private:
  struct Header {
    std::atomic<uint32_t> references;
    uint32_t value_bytes;
    uint16_t key_bytes;
    MessageKind kind;
  };

  const char* bytes() const { return reinterpret_cast<const char*>(header_ + 1); }
  void Release();

  Header* header_ = nullptr;
};

}  // namespace epsfs
