#include "fs/control/captured_errors.h"

#include <fcntl.h>
#include <sys/mman.h>

#include <algorithm>

namespace epsfs::control {

CapturedErrors::CapturedErrors()
    : output_(fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0)),
      errors_(fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0)),
      text_(memfd_create("errors", MFD_CLOEXEC)) {
  if (output_) dup2(text_.get(), STDOUT_FILENO);
  if (errors_) dup2(text_.get(), STDERR_FILENO);
}

CapturedErrors::~CapturedErrors() {
  dup2(output_.get(), STDOUT_FILENO);
  dup2(errors_.get(), STDERR_FILENO);
}

std::string CapturedErrors::LastLine() const {
  std::string text(8192, '\0');
  text.resize(std::max<ssize_t>(0, pread(text_.get(), text.data(), text.size(), 0)));
  while (text.ends_with('\n')) text.pop_back();
  return text.empty() ? "no reason was given" : text.substr(text.rfind('\n') + 1);
}

}  // namespace epsfs::control
