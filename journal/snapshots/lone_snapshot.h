// Opens one snapshot by itself, while another program may be writing to the volume. The reader
// only needs a hold, which keeps the snapshot from being deleted and its segments from being moved.
// The manifest and the catalog can be overwritten while they are read. Their checksums then fail,
// and the reader starts again from the new superblock.
#pragma once

#include <memory>

#include "journal/store.h"

namespace epsfs {

// A read-only store that shows only `options.snapshot`. Throws ENOENT if there is none.
std::unique_ptr<Store> OpenLoneSnapshot(Device& device, const Environment& environment,
                                        StoreOptions options);

}  // namespace epsfs
