// The library's edge, where an Error becomes a std::system_error.
#pragma once

#include <epsfs/abi.h>

#include <string_view>

#include "base/error.h"

namespace epsfs::lib {

// The message starts with `path`, if there is one.
[[noreturn]] void ThrowSystemError(const Error& error, std::string_view path);

// A program that was built with later headers may ask for what this library cannot do.
inline void RequireUnused(const Reserved& reserved) {
  if (reserved != Reserved{}) Fail(ENOTSUP, "an option is set that needs a newer libepsfs");
}

template <typename Work>
auto Translating(std::string_view path, const Work& work) {
  try {
    return work();
  } catch (const Error& error) {
    ThrowSystemError(error, path);
  }
}

}  // namespace epsfs::lib
