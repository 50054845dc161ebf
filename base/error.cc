#include "base/error.h"

#include <cstdio>
#include <cstdlib>
#include <system_error>

namespace epsfs {

void ThrowError(int code, fmt::string_view format, fmt::format_args args) {
  throw Error(code, fmt::vformat(format, args));
}

void ThrowErrno(int code, fmt::string_view format, fmt::format_args args) {
  throw Error(code, fmt::vformat(format, args) + ": " + std::generic_category().message(code));
}

void AbortOnBug(const char* condition, const char* file, int line) {
  fmt::print(stderr, "epsfs: bug at {}:{}: expected {}\n", file, line, condition);
  std::abort();
}

}  // namespace epsfs
