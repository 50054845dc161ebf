#include "storage/checksum.h"

#include <xxhash.h>

namespace epsfs {

uint64_t Checksum(std::string_view bytes, uint64_t seed) {
  return XXH3_64bits_withSeed(bytes.data(), bytes.size(), seed);
}

bool HasChecksum(std::string_view bytes, uint64_t checksum, uint64_t seed) {
  return Checksum(bytes, seed) == checksum;
}

}  // namespace epsfs
