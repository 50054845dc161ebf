// A window is a file in memory through which a job's output reaches the caller in bulk. An ioctl
// carries only a few KiB, which would make `send` several times slower than the volume.
//
// The daemon writes the bytes of one reply to the window, and the caller reads them before it polls
// again. The caller opens the window through the daemon's /proc/PID/fd, so the kernel decides who
// may. Nothing depends on a window: without one, the output travels in the packets.
//
//   address: varint process id, varint descriptor, string the file's device and inode numbers
#pragma once

#include <string>
#include <string_view>

#include "base/file_descriptor.h"

namespace epsfs::control {

// Not thread-safe. A window that could not be created or opened is false.
class Window {
 public:
  Window() = default;
  static Window Create();
  // Opens the daemon's window for reading, given its `address`.
  static Window Open(std::string_view address);

  explicit operator bool() const { return static_cast<bool>(file_); }
  // Tells another process where to find the window, and how to know it from any other file.
  std::string address() const;

  // Replaces what the window holds. Returns false if that fails.
  bool Write(std::string_view bytes) const;
  // Appends the first `size` bytes of the window to `bytes`, or throws.
  void Read(size_t size, std::string& bytes) const;

 private:
  explicit Window(int file) : file_(file) {}

  FileDescriptor file_;
};

}  // namespace epsfs::control
