// What a tree is made of.
#pragma once

#include <cstdint>

namespace epsfs {

struct TreeShape {
  uint64_t height = 0;  // 1 for a single leaf.
  uint64_t nodes = 0;   // Leaves too.
  uint64_t leaves = 0;
  uint64_t segments = 0;
  // Of one copy of the segments: before compression, after it, and before it in buffers alone.
  uint64_t raw_bytes = 0;
  uint64_t stored_bytes = 0;
  uint64_t buffered_bytes = 0;
};

}  // namespace epsfs
