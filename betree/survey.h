// Finds the shape of a tree from its nodes alone.
#pragma once

#include "betree/cache/cache.h"
#include "betree/shape.h"

namespace epsfs {

// Throws EIO on damage.
TreeShape Survey(Cache& cache, const Node& crown);

}  // namespace epsfs
