// Finds the keys at which two versions of a tree may differ, at a cost that follows the change.
//
// A node or segment that both have, under the same rangecasts, adds the same to both. So the walk
// goes down level by level, strikes out such pairs, and reads only the segments that are left.
#pragma once

#include <set>
#include <string>

#include "betree/cache/cache.h"

namespace epsfs {

// Returns those of the range, and brings its end forward to keep them few. Throws EIO on damage.
// A segment whose keys are all `unwanted` is not read.
std::set<std::string> KeysThatMayDiffer(Cache& cache, const Node& one, const Node& other,
                                        KeyRange& range, const KeySpanTest& unwanted = {});

}  // namespace epsfs
