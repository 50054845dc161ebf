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
  std::shared_ptr<const void> owner;  // Of the bytes that they refer to.
  // How many messages readers have taken. The cache lets go of what has been read in full.
  mutable std::atomic<uint32_t> taken = 0;
};

// A segment that is either on the volume or, until it is written, resident in memory.
struct SegmentRef {
  static SegmentRef Resident(std::vector<Message> messages, std::shared_ptr<const void> owner);
  static SegmentRef Decode(Decoder& in, std::string_view previous_key);
  void Encode(Encoder& out, std::string_view previous_key) const;

  // No less than what Encode appends, now or once the segment is written.
  uint64_t encoded_bytes() const;

  std::string first_key;
  std::string last_key;
  uint32_t count = 0;
  uint32_t weight = 0;
  bool has_deletes = false;
  bool has_patches = false;
  std::string bloom_filter;  // Leaves and bound segments need none.
  Pointer pointer;
  std::shared_ptr<const Segment> resident;
};

// Cuts messages in key order into resident segments, and appends them.
void CutSegments(std::span<const Message> messages, const std::shared_ptr<const void>& owner,
                 uint64_t segment_bytes, std::vector<SegmentRef>& segments);
// The same for cells. Each segment keeps only its own cells alive.
std::vector<SegmentRef> CutSegments(std::vector<Cell> cells, uint64_t segment_bytes);

}  // namespace epsfs
