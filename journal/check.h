// Checks a checkpoint as it is on the device: superblocks, both trees, and that the space map marks
// exactly what they use.
#pragma once

#include "base/findings.h"
#include "journal/contents.h"
#include "storage/segment_reader.h"
#include "storage/superblock.h"

namespace epsfs {

// Also checks the segments that the log has bound since, which `contents` refers to.
void CheckStore(Device& device, SegmentReader& reader, const Superblock& superblock,
                const Contents& contents, Findings& findings);

}  // namespace epsfs
