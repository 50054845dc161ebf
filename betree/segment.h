// A segment is the unit of reading: 16 to 64 KiB of messages in key order, never changed once made.
// A node holds only references to its segments.
//
//   segment:   varint count, messages
//   reference: key first, key last, varint count, varint weight, byte flags (1: has deletes,
//              2: has patches), string Bloom filter, pointer
#pragma once

#include <atomic>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "betree/cell.h"
#include "betree/message.h"
#include "storage/pointer.h"

namespace epsfs {

struct Segment {
  // Throws EIO unless the messages are well formed and in order.
  static std::shared_ptr<const Segment> Decode(std::string raw);
  // The same with no copy of the values, for bytes that `owner` keeps alive.
  static std::shared_ptr<const Segment> Decode(std::string_view raw,
                                               std::shared_ptr<const void> owner);
  void Encode(std::string& raw) const;

  // The position of the first message whose key is not before `key`.
  size_t LowerBound(std::string_view key) const;

  std::vector<Message> messages;      // At least one.
  std::shared_ptr<const void> owner;  // Keeps the messages' bytes alive.
  // How many messages have been read from the segment. See TreeView::read_once.
  mutable std::atomic<uint32_t> taken = 0;
};

// What a node knows of a segment, which is on the volume or else resident: not written yet.
struct SegmentRef {
  static SegmentRef Resident(std::vector<Message> messages, std::shared_ptr<const void> owner);
  static SegmentRef Decode(Decoder& in, std::string_view previous_key);
  void Encode(Encoder& out, std::string_view previous_key) const;

  // An upper bound on what Encode appends, now or once the segment is written.
  uint64_t encoded_bytes() const;
  // Whether the segment is under a quarter full, by the measure of ShareOfSegment.
  bool IsSmall(uint64_t segment_bytes) const;
  // Every new name is first looked up in vain, so a leaf's segments of many small messages need a
  // filter. File blocks are seldom looked up in vain, and their filters would only bloat the leaf.
  bool KeepsFilterInLeaf() const { return count >= 16; }

  std::string first_key;
  std::string last_key;
  uint32_t count = 0;
  uint32_t weight = 0;
  bool has_deletes = false;
  bool has_patches = false;
  // Empty if late binding wrote the segment, or in a leaf unless KeepsFilterInLeaf.
  std::string bloom_filter;
  Pointer pointer;
  std::shared_ptr<const Segment> resident;
};

// How much of a segment of `segment_bytes` the message takes up. That is the message's weight, but
// up to four times as much for a large value with a short key, such as a block of a large file. So
// a segment holds only four of those, and reading one fetches little else.
uint64_t ShareOfSegment(const Message& message, uint64_t segment_bytes);

// Cuts messages that are in key order into resident segments, and appends those to `segments`.
void CutSegments(std::span<const Message> messages, const std::shared_ptr<const void>& owner,
                 uint64_t segment_bytes, std::vector<SegmentRef>& segments);
// Cuts cells that are in key order into resident segments. Each keeps only its own cells alive.
std::vector<SegmentRef> CutSegments(std::vector<Cell> cells, uint64_t segment_bytes);

// Resident segments that are already encoded, side by side in memory that a device can write from.
// Their messages' values point into that memory, so the values need never be copied again.
struct PackedSegments {
  // Cuts messages that are in key order into segments, and copies their keys and values.
  PackedSegments(std::span<const Message> messages, uint64_t segment_bytes);

  void ForEachMessage(const auto& visit) const {
    for (const SegmentRef& segment : segments) {
      for (const Message& message : segment.resident->messages) visit(message);
    }
  }

  std::vector<SegmentRef> segments;
  std::vector<size_t> sizes;            // Of each segment's encoding.
  std::shared_ptr<const IoBuffer> raw;  // The encodings, and zeros to the end of their last block.
};

}  // namespace epsfs
