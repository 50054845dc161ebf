// Checks that a store's keys and values make up a filesystem.
#pragma once

#include <cstdint>

#include "base/findings.h"
#include "journal/store.h"

namespace epsfs {

// For whatever goes through a whole index.
inline constexpr size_t kKeysPerScan = 1024;
inline constexpr uint64_t kKeysPerProgress = 4096;

// Reads both indexes in key order, and trusts nothing that is in memory. It keeps about
// `memory_bytes` of inodes. No batch may be applied meanwhile. Orphans and subtree counters that
// have drifted are what a crash leaves, and no problem.
void CheckZones(const StoreReader& reader, uint64_t memory_bytes, Findings& findings);

}  // namespace epsfs
