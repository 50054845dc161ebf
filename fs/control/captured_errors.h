// Captures what libfuse or a child program prints, since that is their only explanation of a
// failure. While a CapturedErrors lives, it replaces the standard error of the whole process, so
// use it from one thread only. It also replaces standard output, which fusermount3 would otherwise
// hold open for as long as a mount with auto_unmount lasts.
#pragma once

#include <string>

#include "base/file_descriptor.h"

namespace epsfs::control {

class CapturedErrors {
 public:
  CapturedErrors();
  ~CapturedErrors();

  std::string LastLine() const;

 private:
  FileDescriptor output_;
  FileDescriptor errors_;
  FileDescriptor text_;
};

}  // namespace epsfs::control
