#include "fs/control/window.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include <utility>

#include "base/codec.h"
#include "base/error.h"

namespace epsfs::control {
namespace {

// What tells a file from every other. Empty if that is unknown. No filesystem is asked, since an
// address from another PID namespace may lead to any file at all.
std::string IdentityOf(const FileDescriptor& file) {
  struct statx status{};
  if (statx(file.get(), "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_INO, &status) != 0) return {};
  return fmt::format("{}:{}:{}", status.stx_dev_major, status.stx_dev_minor, status.stx_ino);
}

}  // namespace

Window Window::Create() { return Window(memfd_create("epsfs-window", MFD_CLOEXEC)); }

std::string Window::address() const {
  std::string address;
  Encoder out(address);
  out.Varint(getpid());
  out.Varint(file_.get());
  out.String(IdentityOf(file_));
  return address;
}

Window Window::Open(std::string_view address) {
  Decoder in(address, "control window");
  const uint64_t process = in.Varint();
  const std::string path = fmt::format("/proc/{}/fd/{}", process, in.Varint());
  const std::string_view identity = in.String();
  // O_PATH has no effect on the file, so a wrong one is never really opened.
  const FileDescriptor found(open(path.c_str(), O_PATH | O_CLOEXEC));
  if (!found || identity.empty() || IdentityOf(found) != identity) return {};
  return Window(open(fmt::format("/proc/self/fd/{}", found.get()).c_str(), O_RDONLY | O_CLOEXEC));
}

bool Window::Write(std::string_view bytes) const {
  return std::cmp_equal(pwrite(file_.get(), bytes.data(), bytes.size(), 0), bytes.size());
}

void Window::Read(size_t size, std::string& bytes) const {
  const size_t start = bytes.size();
  bytes.resize(start + size);
  if (std::cmp_not_equal(pread(file_.get(), bytes.data() + start, size, 0), size)) {
    Fail(EIO, "cannot read the output of the mount's daemon");
  }
}

}  // namespace epsfs::control
