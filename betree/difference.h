// Finds the keys at which two versions of a tree may differ, at a cost that follows the change.
//
// A node or segment that both versions have, under the same rangecasts, cannot make them differ. So
// the walk goes down level by level, strikes out such pairs, and reads only what is left.
#pragma once

#include <set>
#include <string>

#include "betree/cache/cache.h"

namespace epsfs {

// Returns the keys in `range` that may differ under the two crowns, less `unwanted` segments. To
// bound its memory it may lower `range.end`: call again from there. Throws EIO on damage.
std::set<std::string> KeysThatMayDiffer(Cache& cache, const Node& one, const Node& other,
                                        KeyRange& range, const KeySpanTest& unwanted = {});

}  // namespace epsfs
