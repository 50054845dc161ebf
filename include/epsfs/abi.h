// The macros and padding that let a compiled program run with every later libepsfs.
#pragma once

#include <array>
#include <cstdint>

#define EPSFS_EXPORT __attribute__((visibility("default")))
#define EPSFS_HIDDEN __attribute__((visibility("hidden")))

namespace epsfs {

// The last field of each struct that may gain fields, which will take their bytes from here. Leave
// it zero: zeros will mean the default, and a library that finds an unknown option set gives
// ENOTSUP.
using Reserved = std::array<uint64_t, 4>;

}  // namespace epsfs
