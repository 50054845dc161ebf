// A segment is the unit of reading: some tens of KiB of messages in key order, never changed once
// made. A node holds only references to its segments.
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

  std::string first_key;
  std::string last_key;
  uint32_t count = 0;
  uint32_t weight = 0;
  bool has_deletes = false;
  bool has_patches = false;
  std::string bloom_filter;  // Empty in a leaf, and for a segment that late binding wrote.
  Pointer pointer;
  std::shared_ptr<const Segment> resident;
};

// Cuts messages that are in key order into resident segments, and appends those to `segments`.
void CutSegments(std::span<const Message> messages, const std::shared_ptr<const void>& owner,
                 uint64_t segment_bytes, std::vector<SegmentRef>& segments);
// Cuts cells that are in key order into resident segments. Each keeps only its own cells alive.
std::vector<SegmentRef> CutSegments(std::vector<Cell> cells, uint64_t segment_bytes);

}  // namespace epsfs
