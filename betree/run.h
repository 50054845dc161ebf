// A run is a sorted batch of messages, at most one for each key, over a set of rangecasts that are
// older than all of them. A leaf is one run, and a buffer a short list of them.
//
// Nothing carries a sequence number: of two runs, the newer is the one nearer the root, or later in
// its buffer. That is what lets a segment move down the tree by pointer, unread.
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

  // Those segments that hold `key` or come after it.
  std::span<const SegmentRef> From(std::string_view key) const;
  // Takes in a run whose keys all come later.
  void Extend(Run later);

  bool empty() const { return casts.empty() && segments.empty(); }
  bool has_deletes() const;
  uint64_t weight() const;
  // No less than what Encode appends.
  uint64_t encoded_bytes() const;
  // The most that writing it out can take: its resident segments, and its part of a node's header.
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
