// The second half of a repair: makes a sound filesystem of the keys that the store's repair left.
#pragma once

#include "base/findings.h"
#include "journal/store.h"

namespace epsfs {

// Runs the passes in mender.h, names each harmed file, and then clears the store's losses. Keeps
// about `memory_bytes` of inodes. After a crash at any point, the next run finishes the work. False
// if a problem remains, for example because its fix is beyond `scope`.
bool RepairZones(Store& store, RepairScope scope, Timestamp now, uint64_t memory_bytes,
                 Findings& findings);

}  // namespace epsfs
