// Environment variables with which a test that is quick in CI is run at length.
#pragma once

#include <cstdint>
#include <cstdlib>
#include <string>

namespace epsfs {

inline uint64_t SettingOr(const char* name, uint64_t usual) {
  const char* text = std::getenv(name);  // NOLINT(concurrency-mt-unsafe)
  return text != nullptr ? std::stoull(text) : usual;
}

}  // namespace epsfs
