// libfuse and fusermount3 explain a failure only by printing. This takes over the process's
// standard error while it lives, so that the explanation can go into an Error. It takes standard
// output too, which with auto_unmount fusermount3 can hold open for as long as the mount lasts.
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
