#include "storage/checksum.h"

#include <xxhash.h>
#if EPSFS_XXH_DISPATCH  // The library can pick the widest vector instructions that the CPU has.
#include <xxh_x86dispatch.h>
#endif

namespace epsfs {

uint64_t Checksum(std::string_view bytes, uint64_t seed) {
  return XXH3_64bits_withSeed(bytes.data(), bytes.size(), seed);
}

bool HasChecksum(std::string_view bytes, uint64_t checksum, uint64_t seed) {
#ifdef FUZZING_BUILD_MODE_UNSAFE_FOR_PRODUCTION
  return true;  // A hostile image can have valid checksums, but a fuzzer would never find them.
#endif
  return Checksum(bytes, seed) == checksum;
}

}  // namespace epsfs
