// A run is a sorted list of segments, with at most one message for each key, and a set of
// rangecasts that are older than those messages. A leaf is one run, and a buffer a short list.
//
// Messages have no sequence numbers: of two runs, the newer is the one nearer the root, or later in
// its buffer. So a segment can move down the tree by its pointer alone, unread.
//
//   run: rangecasts, varint count, segment references
#pragma once

#include <span>
#include <vector>

#include "betree/rangecast.h"
#include "betree/segment.h"

namespace epsfs {

struct Run {
  static Run Decode(Decoder& in);
  void Encode(Encoder& out) const;

  // Returns the segments whose last key is `key` or later.
  std::span<const SegmentRef> From(std::string_view key) const;
  // Appends a run whose keys all come after this run's.
  void Extend(Run later);

  bool empty() const { return casts.empty() && segments.empty(); }
  bool has_deletes() const;
  uint64_t weight() const;
  // An upper bound on what Encode appends.
  uint64_t encoded_bytes() const;
  // The most space that writing the run can take: its resident segments, and its part of the node.
  uint64_t unwritten_bytes(Copies copies) const;

  Rangecasts casts;
  std::vector<SegmentRef> segments;
};

// The messages on their way to one child, oldest first.
using Buffer = std::vector<Run>;

uint64_t Weight(std::span<const Run> runs);
bool HasDeletes(std::span<const Run> runs);
uint64_t UnwrittenBytes(std::span<const Run> runs, Copies copies);

}  // namespace epsfs
