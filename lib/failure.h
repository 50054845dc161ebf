// The library's edge, where an Error becomes a std::system_error.
#pragma once

#include <string_view>

#include "base/error.h"

namespace epsfs::lib {

// The message starts with `path`, if there is one.
[[noreturn]] void ThrowSystemError(const Error& error, std::string_view path);

template <typename Work>
auto Translating(std::string_view path, const Work& work) {
  try {
    return work();
  } catch (const Error& error) {
    ThrowSystemError(error, path);
  }
}

}  // namespace epsfs::lib
