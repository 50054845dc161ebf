// The checksum of everything on a volume: 64-bit XXH3.
#pragma once

#include <cstdint>
#include <string_view>

namespace epsfs {

uint64_t Checksum(std::string_view bytes, uint64_t seed = 0);

bool HasChecksum(std::string_view bytes, uint64_t checksum, uint64_t seed = 0);

}  // namespace epsfs
