// Turns the internal Error into the std::system_error that the public interface promises.
#pragma once

#include <epsfs/abi.h>

#include <string_view>

#include "base/error.h"

namespace epsfs::lib {

// The message starts with `path`, if there is one.
[[noreturn]] void ThrowSystemError(const Error& error, std::string_view path);

// Refuses options that were set by a program built against newer headers than this library's.
inline void RequireUnused(const Reserved& reserved) {
  if (reserved != Reserved{}) Fail(ENOTSUP, "an option is set that needs a newer libepsfs");
}

// Runs `work`, and rethrows an Error as ThrowSystemError does.
template <typename Work>
auto Translating(std::string_view path, const Work& work) {
  try {
    return work();
  } catch (const Error& error) {
    ThrowSystemError(error, path);
  }
}

}  // namespace epsfs::lib
