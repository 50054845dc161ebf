// Makes a filesystem again of whatever keys a repaired store holds.
#pragma once

#include "base/findings.h"
#include "journal/store.h"

namespace epsfs {

// Names each file that is not as it should be, and then has the store forget its losses. It keeps
// about `memory_bytes` of inodes, and a crash at any point leaves the rest to the next run. False
// if a problem remains, as one that is beyond `scope` does.
bool RepairZones(Store& store, RepairScope scope, Timestamp now, uint64_t memory_bytes,
                 Findings& findings);

}  // namespace epsfs
