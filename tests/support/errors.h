// What a piece of code throws, for tests to compare.
#pragma once

#include <string>

#include "base/error.h"

namespace epsfs {

// The errno that `work` throws, or 0.
template <typename Work>
int CodeOf(const Work& work) {
  try {
    work();
  } catch (const Error& error) {
    return error.code();
  }
  return 0;
}

// The message that `work` throws, or none.
template <typename Work>
std::string MessageOf(const Work& work) {
  try {
    work();
  } catch (const Error& error) {
    return error.what();
  }
  return "";
}

}  // namespace epsfs
