// Walks over a whole tree that read its nodes, but no segment. Both throw EIO on damage.
#pragma once

#include <functional>

#include "betree/cache/cache.h"
#include "betree/shape.h"

namespace epsfs {

TreeShape Survey(Cache& cache, const Node& crown);

// Calls `visit` with every pointer, parents first. A node is read only if `visit` returns true for
// its pointer. `visit` must not return true twice for one node, or damage could make the walk hang.
void WalkPointers(SegmentReader& reader, const Pointer& crown,
                  const std::function<bool(const Pointer&)>& visit);

}  // namespace epsfs
