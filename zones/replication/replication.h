// Sends a snapshot, or its difference from an older one, and makes the same of another store. A
// replica has the very keys of its source, so a rename sends what it moved: at most a zone.
//
//   first frame: the snapshot, and the one that it builds on, whose name is empty if there is none;
//                each: string name, 16 bytes of UUID, signed varint seconds, varint nanoseconds
//   the others:  records, each: byte (2 * type + index), key coded against the one before, and
//                for an insert (0) string value, for a rangecast (1) its last key
#pragma once

#include "journal/store.h"
#include "zones/replication/stream.h"

namespace epsfs {

// With no `since`, it sends the whole snapshot. Throws EINVAL unless that is older than `name`.
void SendSnapshot(const Store& store, std::string_view name, std::string_view since, ByteSink sink);

// All or nothing, also through a crash. No other thread may use the store. Besides what a
// StreamReader throws: EEXIST if it has that snapshot, ENOENT if it lacks the base, ENOTEMPTY if it
// has changes or snapshots of its own, and ENOSPC.
Snapshot ReceiveSnapshot(Store& store, ByteSource source);

}  // namespace epsfs
