// The one way to report a failure: throw an Error. Outcomes that are routine, such as a key that
// is absent, are return values instead.
#pragma once

#include <fmt/format.h>

#include <cerrno>
#include <exception>
#include <stdexcept>
#include <string>
#include <utility>

namespace epsfs {

// An errno, and a line for a person that says what was being done and why it failed.
class Error : public std::runtime_error {
 public:
  Error(int code, const std::string& message) : std::runtime_error(message), code_(code) {}

  int code() const { return code_; }

 private:
  int code_;
};

[[noreturn]] void ThrowError(int code, fmt::string_view format, fmt::format_args args);
[[noreturn]] void ThrowErrno(int code, fmt::string_view format, fmt::format_args args);
[[noreturn]] void AbortOnBug(const char* condition, const char* file, int line);

// Returns the text of a format string. fmt 9 has only the conversion, which fmt 12 deprecates.
fmt::string_view FormatText(const auto& format) {
#if FMT_VERSION >= 100000
  return format.get();
#else
  return format;
#endif
}

template <typename... Args>
[[noreturn]] void Fail(int code, fmt::format_string<Args...> format, Args&&... args) {
  ThrowError(code, FormatText(format), fmt::make_format_args(args...));
}

// For a failed system call: takes errno, and appends its description to the message.
template <typename... Args>
[[noreturn]] void FailErrno(fmt::format_string<Args...> format, Args&&... args) {
  ThrowErrno(errno, FormatText(format), fmt::make_format_args(args...));
}

// Throws EIO, for bytes from a volume that cannot be right.
template <typename... Args>
[[noreturn]] void FailDamaged(fmt::format_string<Args...> format, Args&&... args) {
  ThrowError(EIO, FormatText(format), fmt::make_format_args(args...));
}

// Runs `work`, and returns what it threw, or null.
std::exception_ptr FailureOf(const auto& work) noexcept {
  try {
    work();
  } catch (...) {
    return std::current_exception();
  }
  return nullptr;
}

}  // namespace epsfs

// Aborts on a bug in epsfs, in every build. Never use it on what a volume or a user supplies.
#define EPSFS_ASSERT(condition) \
  ((condition) ? void() : ::epsfs::AbortOnBug(#condition, __FILE__, __LINE__))
