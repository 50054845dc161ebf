// The interface to whatever holds a volume. All of the volume's I/O goes through a Device. A new
// kind of device implements LockedDevice, and lib/open_volume.cc picks it by the volume's name.
#pragma once

#include <cstdint>
#include <exception>
#include <functional>
#include <memory>
#include <new>
#include <span>
#include <string>
#include <string_view>

namespace epsfs {

class Executor;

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

enum class IoDirection : uint8_t { kRead, kWrite };

struct IoRequest {
  uint64_t offset = 0;
  std::span<char> memory;
};

// Reads, or writes, that may all be in flight at once and may end in any order.
struct IoBatch {
  IoDirection direction;
  std::span<const IoRequest> requests;
  Executor& executor;  // Lends its threads to a device that has no other way to overlap requests.
};

// Is told that the request at that position in its batch has ended. `failure` is null, or is what
// Read or Write would have thrown. An IoDone must not throw, wait for long, or call the device.
using IoDone = std::function<void(size_t position, const std::exception_ptr& failure)>;

// While a SnapshotBar exists, no other program can begin to hold the snapshots that it bars.
using SnapshotBar = std::shared_ptr<const void>;
inline constexpr uint32_t kEverySnapshot = 0;

// A request is done in full or throws. Thread-safe. Callers keep several requests in flight with
// Transfer, or by calling from several threads.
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
  // Makes durable every write that ended before this call.
  virtual void Flush() = 0;

  // Starts the batch's requests together, and calls `done` on this thread as each one ends, while
  // the others go on. Returns once all have ended. Every failure goes to `done`. Once a write has
  // failed, those that have not begun may fail with it. The default calls Read or Write, from this
  // thread and from several of the executor's.
  virtual void Transfer(const IoBatch& batch, const IoDone& done) noexcept;
  // Calls Transfer, and throws the first failure.
  void TransferAll(const IoBatch& batch);
  // Does one request with Read or Write, and returns what that threw.
  std::exception_ptr TryRequest(IoDirection direction, const IoRequest& request) noexcept;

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
