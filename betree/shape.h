// A tree's size, as Survey (walk.h) finds it. The upper layers can include this without the tree.
#pragma once

#include <cstdint>

namespace epsfs {

struct TreeShape {
  uint64_t height = 0;  // 1 for a tree that is a single leaf.
  uint64_t nodes = 0;   // Includes the leaves.
  uint64_t leaves = 0;
  uint64_t segments = 0;
  // One copy of each segment counts. `buffered_bytes` is the part of `raw_bytes` not in leaves.
  uint64_t raw_bytes = 0;
  uint64_t stored_bytes = 0;
  uint64_t buffered_bytes = 0;
};

}  // namespace epsfs
