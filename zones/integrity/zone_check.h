// Checks that a store's keys and values make up a filesystem.
#pragma once

#include <cstdint>

#include "base/findings.h"
#include "journal/store.h"

namespace epsfs {

// Tuning for any scan of a whole index.
inline constexpr size_t kKeysPerScan = 1024;
inline constexpr uint64_t kKeysPerProgress = 4096;

// Reads both indexes in key order, with its own cache of about `memory_bytes` of inodes. No batch
// may be applied meanwhile. Orphans and inexact subtree counters are normal, and not reported.
void CheckZones(const StoreReader& reader, uint64_t memory_bytes, Findings& findings);

}  // namespace epsfs
