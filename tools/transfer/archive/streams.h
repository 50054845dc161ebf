// Streams of bytes, from a file, a pipe or a decompressor. None of them is thread-safe.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "base/file_descriptor.h"

namespace epsfs::tools {

class Stream {
 public:
  Stream() = default;
  Stream(const Stream&) = delete;
  Stream& operator=(const Stream&) = delete;
  virtual ~Stream() = default;

  // Fills the start of `out`, and returns how many bytes that is: 0 only at the end.
  virtual size_t Read(std::span<char> out) = 0;
};

class FileStream final : public Stream {
 public:
  explicit FileStream(FileDescriptor file, const char* failure_message = "reading failed");

  size_t Read(std::span<char> out) override;
  // Reads exactly that range of a file, without moving the position or calling the observer.
  std::string ReadAt(uint64_t offset, size_t size_bytes) const;
  // None unless this is a regular file.
  std::optional<uint64_t> size_bytes() const { return size_bytes_; }

  // Calls `observer` with each read's size, and with 0 now and then while waiting. It may throw.
  void Observe(std::function<void(uint64_t bytes)> observer) {
    observer_ = std::move(observer);
    observer_(unobserved_bytes_);
  }

 private:
  const FileDescriptor file_;
  const char* const failure_message_;
  std::optional<uint64_t> size_bytes_;
  uint64_t unobserved_bytes_ = 0;
  std::function<void(uint64_t)> observer_ = [this](uint64_t bytes) { unobserved_bytes_ += bytes; };
};

// Lets several readers take turns on one stream, each starting exactly where the last one ended.
// A view that it returns is valid until the next Peek or Take.
class BufferedStream {
 public:
  explicit BufferedStream(Stream& source);

  // Returns the next bytes without moving: at least `wanted_bytes`, unless the stream ends first.
  std::string_view Peek(size_t wanted_bytes = 1);
  // Moves past bytes that Peek has shown.
  void Skip(size_t size_bytes) { next_ += size_bytes; }
  // Returns what Peek would, and moves past those bytes.
  std::string_view Take();
  // Moves to the next byte that is not zero, or to the end. Returns how far that was.
  uint64_t SkipZeros();
  uint64_t position() const { return start_ + next_; }

  // Rewind and Between reach only bytes that are still in memory: the last Take's until the next
  // Peek, 4 KiB before the position, and everything from a position given to Hold, until Release.
  void Hold(uint64_t position) { held_from_ = position; }
  void Release() { held_from_ = UINT64_MAX; }
  void Rewind(uint64_t position) { next_ = IndexOf(position); }
  std::string_view Between(uint64_t from, uint64_t to) const;

 private:
  size_t IndexOf(uint64_t position) const;
  void MakeRoom();

  Stream& source_;
  std::vector<char> buffer_;
  uint64_t start_ = 0;  // The position of the buffer's first byte.
  size_t next_ = 0;
  size_t filled_ = 0;
  uint64_t held_from_ = UINT64_MAX;
  bool ended_ = false;
};

}  // namespace epsfs::tools
