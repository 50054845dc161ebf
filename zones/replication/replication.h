// Sends a snapshot, or its difference from an older one, as a stream, and receives such a stream
// into another store. A stream holds inserts and rangecasts, so a replica has exactly the keys of
// its source, and a rename sends only the keys that it moved.
//
//   first frame: the snapshot, and the one that it builds on, whose name is empty if there is none;
//                each: string name, 16 bytes of UUID, signed varint seconds, varint nanoseconds
//   the others:  records, each: byte (2 * type + index), key coded against the one before, and
//                for an insert (0) string value, for a rangecast (1) its last key
#pragma once

#include "journal/store.h"
#include "zones/replication/stream.h"

namespace epsfs {

// Sends the whole snapshot if `since` is empty. Throws EINVAL unless `since` is older than `name`.
// `memory_bytes` is for the StreamWriter.
void SendSnapshot(const Store& store, std::string_view name, std::string_view since, ByteSink sink,
                  uint64_t memory_bytes);

// Makes the store show the stream's snapshot, and adds that snapshot: all or nothing, even through
// a crash. No other thread may use the store. Throws EEXIST if the store has the snapshot already,
// ENOENT if it lacks the base, and ENOTEMPTY if it has changes or snapshots of its own. Also throws
// ENOSPC, and what a StreamReader throws.
Snapshot ReceiveSnapshot(Store& store, ByteSource source);

}  // namespace epsfs
