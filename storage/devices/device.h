// The interface to whatever holds a volume. All of the volume's I/O goes through a Device. A new
// kind of device implements LockedDevice, and lib/open_volume.cc picks it by the volume's name.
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

// While a SnapshotBar exists, no other program can begin to hold the snapshots that it bars.
using SnapshotBar = std::shared_ptr<const void>;
inline constexpr uint32_t kEverySnapshot = 0;

// A request is done in full or throws. Thread-safe: callers keep several requests in flight by
// calling from several threads.
class Device {
 public:
  virtual ~Device() = default;

  // The device's name, for messages.
  virtual std::string name() const = 0;
  virtual uint64_t size_bytes() const = 0;
  // False if the device is known to refuse every write.
  virtual bool writable() const { return true; }

  virtual void Read(uint64_t offset, std::span<char> out) = 0;
  // Until the next Flush, a power cut may keep any of the sectors written, or none.
  virtual void Write(uint64_t offset, std::span<const char> bytes) = 0;
  // Makes durable every write that returned before this call.
  virtual void Flush() = 0;

  // Makes the device at least that large, durably after the next Flush. The default throws
  // EOPNOTSUPP, as does that of Discard.
  virtual void Grow(uint64_t size_bytes);
  // Gives the blocks' space back to the drive or the host. The blocks may then read as anything.
  virtual void Discard(uint64_t offset, uint64_t bytes);

  // Holds let a program read a snapshot while another writes the volume. By default there are none.
  // HoldSnapshot keeps the snapshot from being removed until this device is closed.
  virtual void HoldSnapshot(uint32_t /*id*/) {}
  // Keep the result while removing the snapshot (or any, for kEverySnapshot). Throws EBUSY if
  // another program holds the snapshot, with a message that starts with `subject`.
  virtual SnapshotBar BarSnapshot(uint32_t /*id*/, std::string_view /*subject*/) { return {}; }
};

}  // namespace epsfs
