// What a volume is kept on. All of its I/O goes through here.
#pragma once

#include <cstdint>
#include <memory>
#include <new>
#include <span>
#include <string>
#include <string_view>

namespace epsfs {

// Every request's offset, length and memory are aligned to this, which suits direct I/O on any
// sector size up to 4 KiB.
inline constexpr uint64_t kBlockBytes = 4096;

// Memory that is aligned for a Device. It starts uninitialised.
class IoBuffer {
 public:
  IoBuffer() = default;
  // Rounds the size up to whole blocks.
  explicit IoBuffer(size_t size_bytes);

  char* data() const { return data_.get(); }
  size_t size() const { return size_; }
  std::span<char> span() const { return {data(), size_}; }
  std::string_view view() const { return {data(), size_}; }

 private:
  struct Free {
    void operator()(char* memory) const { operator delete(memory, std::align_val_t{kBlockBytes}); }
  };
  size_t size_ = 0;
  std::unique_ptr<char, Free> data_;
};

// While one exists, no other program can begin to hold the snapshots that it bars.
using SnapshotBar = std::shared_ptr<const void>;
inline constexpr uint32_t kEverySnapshot = 0;

// A request is done in full or throws. Thread-safe: callers keep several requests in flight by
// calling from several threads.
class Device {
 public:
  virtual ~Device() = default;

  // What to call it in a message.
  virtual std::string name() const = 0;
  virtual uint64_t size_bytes() const = 0;
  // False if it is known that every write would be refused.
  virtual bool writable() const { return true; }

  virtual void Read(uint64_t offset, std::span<char> out) = 0;
  // Until the next Flush, a power cut may keep any of the sectors written, or none.
  virtual void Write(uint64_t offset, std::span<const char> bytes) = 0;
  // Makes durable every write that returned before this call.
  virtual void Flush() = 0;

  // These two throw EOPNOTSUPP unless the device can do them.
  // Makes it at least that large. The next Flush makes that durable.
  virtual void Grow(uint64_t size_bytes);
  // Gives the space of those blocks back to whatever lies beneath. They may then read as anything.
  virtual void Discard(uint64_t offset, uint64_t bytes);

  // These two let another program read a snapshot beside the volume's writer. They do nothing on a
  // device that has no locks for that.
  // Keeps the snapshot with that id from being removed, until this device is closed.
  virtual void HoldSnapshot(uint32_t id);
  // To be kept while removing the snapshot with that id or, for kEverySnapshot, any of them. Throws
  // EBUSY if another program holds one: the message starts with `subject`, and names the program.
  virtual SnapshotBar BarSnapshot(uint32_t id, std::string_view subject);
};

}  // namespace epsfs
