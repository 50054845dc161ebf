// Goes through what a tree is made of, and reads only its nodes.
#pragma once

#include <functional>

#include "storage/segment_reader.h"

namespace epsfs {

// Shows `visit` each pointer, a node's before those that it holds, and reads a node only if `visit`
// returns true. It must not do so twice for one node. Throws EIO on damage.
void WalkPointers(SegmentReader& reader, const Pointer& crown,
                  const std::function<bool(const Pointer&)>& visit);

}  // namespace epsfs
