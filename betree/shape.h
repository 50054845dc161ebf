// A tree's size, as Survey (walk.h) finds it. The upper layers can include this without the tree.
#pragma once

#include <cstdint>

namespace epsfs {

struct TreeShape {
  uint64_t height = 0;  // 1 for a tree that is a single leaf.
  uint64_t nodes = 0;   // Includes the leaves.
  uint64_t leaves = 0;
  uint64_t segments = 0;
  // The size of one copy of the segments: before compression, after it, and raw in buffers alone.
  uint64_t raw_bytes = 0;
  uint64_t stored_bytes = 0;
  uint64_t buffered_bytes = 0;
};

}  // namespace epsfs
