// Owns a file descriptor, or none, and closes it on destruction.
#pragma once

#include <unistd.h>

#include <utility>

namespace epsfs {

class FileDescriptor {
 public:
  FileDescriptor() = default;
  // Takes what a system call returned, which is negative if it failed.
  explicit FileDescriptor(int number) : number_(number) {}
  FileDescriptor(FileDescriptor&& other) noexcept : number_(std::exchange(other.number_, -1)) {}
  FileDescriptor& operator=(FileDescriptor&& other) noexcept {
    std::swap(number_, other.number_);
    return *this;
  }
  ~FileDescriptor() {
    if (number_ >= 0) close(number_);
  }

  explicit operator bool() const { return number_ >= 0; }
  int get() const { return number_; }

 private:
  int number_ = -1;
};

}  // namespace epsfs
