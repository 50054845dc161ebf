#include "betree/segment.h"

#include <algorithm>

#include "betree/bloom.h"
#include "betree/key_range.h"

namespace epsfs {
namespace {

constexpr uint8_t kHasDeletes = 1;
constexpr uint8_t kHasPatches = 2;
// Far above what the largest segment that a geometry allows can hold.
constexpr size_t kMaxMessages = 1 << 16;
constexpr uint64_t kMaxWeight = 4 * kMiB;
constexpr uint64_t kLargeValueBytes = 2 * kKiB;
// With smaller segments than this, a leaf's references would cost more to read than they save.
constexpr uint64_t kSegmentOfLargeValuesBytes = 16 * kKiB;

// By how much a segment of such messages is smaller than `segment_bytes`. Each segment spells out
// its first key and has a reference, and those must fit in the 64 bytes for each block that `df`
// and fallocate allow. A small volume has none of those to spare, since its leaves are small.
uint64_t FactorFor(uint64_t key_bytes, uint64_t value_bytes, uint64_t segment_bytes) {
  if (value_bytes < kLargeValueBytes || segment_bytes < 4 * kSegmentOfLargeValuesBytes) return 1;
  if (key_bytes <= 32) return 4;
  return key_bytes <= 128 ? 2 : 1;
}

// A segment that holds its own keys, and its values too unless it has an owner.
struct DecodedSegment : Segment {
  std::string raw;
  std::string keys;
};

void DecodeMessages(std::string_view raw, DecodedSegment& segment) {
  Decoder in(raw, "a segment");
  std::vector<Message>& messages = segment.messages;
  messages.resize(in.Varint(std::min(kMaxMessages, raw.size())));
  in.Require(!messages.empty(), "it is empty");
  std::string& keys = segment.keys;
  std::string key;
  for (size_t i = 0; i < messages.size(); ++i) {
    const std::string_view previous = std::string_view(keys).substr(keys.size() - key.size());
    messages[i] = DecodeMessage(in, key);
    in.Require(i == 0 || previous < key, "its keys are out of order");
    in.Require(keys.size() + key.size() <= kMaxWeight, "its keys are too long");
    // The keys of one file's blocks all have the same length.
    if (i == 0) keys.reserve(std::min(messages.size() * key.size(), kMaxWeight));
    keys += key;
  }
  in.RequireDone();

  // Appending may have moved the keys, so the messages can point to them only now.
  keys.shrink_to_fit();
  const char* next = keys.data();
  for (Message& message : messages) {
    message.key = {next, message.key.size()};
    next += message.key.size();
  }
}

// How many of the items the next segment takes.
size_t NextCut(const auto& items, uint64_t segment_bytes, const auto& to_message) {
  size_t count = 0;
  for (uint64_t filled = 0; count < items.size() && filled < segment_bytes; ++count) {
    filled += ShareOfSegment(std::invoke(to_message, items[count]), segment_bytes);
  }
  return count;
}

}  // namespace

uint64_t ShareOfSegment(const Message& message, uint64_t segment_bytes) {
  return Weight(message) * FactorFor(message.key.size(), message.value.size(), segment_bytes);
}

bool SegmentRef::IsSmall(uint64_t segment_bytes) const {
  return weight * FactorFor(first_key.size(), weight / count, segment_bytes) < segment_bytes / 4;
}

std::shared_ptr<const Segment> Segment::Decode(std::string raw) {
  const auto segment = std::make_shared<DecodedSegment>();
  segment->raw = std::move(raw);
  DecodeMessages(segment->raw, *segment);
  return segment;
}

std::shared_ptr<const Segment> Segment::Decode(std::string_view raw,
                                               std::shared_ptr<const void> owner) {
  const auto segment = std::make_shared<DecodedSegment>();
  segment->owner = std::move(owner);
  DecodeMessages(raw, *segment);
  return segment;
}

void Segment::Encode(std::string& raw) const {
  Encoder out(raw);
  out.Varint(messages.size());
  std::string_view previous;
  for (const Message& message : messages) {
    EncodeMessage(message, previous, out);
    previous = message.key;
  }
}

size_t Segment::LowerBound(std::string_view key) const {
  return std::ranges::lower_bound(messages, key, {}, &Message::key) - messages.begin();
}

SegmentRef SegmentRef::Resident(std::vector<Message> messages, std::shared_ptr<const void> owner) {
  SegmentRef ref;
  ref.first_key = messages.front().key;
  ref.last_key = messages.back().key;
  ref.count = static_cast<uint32_t>(messages.size());
  for (const Message& message : messages) {
    ref.weight += static_cast<uint32_t>(Weight(message));
    ref.has_deletes |= message.kind == MessageKind::kDelete;
    ref.has_patches |= message.kind == MessageKind::kPatch;
  }
  auto segment = std::make_shared<Segment>();
  segment->messages = std::move(messages);
  segment->owner = std::move(owner);
  ref.resident = std::move(segment);
  return ref;
}

uint64_t SegmentRef::encoded_bytes() const {
  // A resident segment could end up in pieces of a block each, twice over.
  const uint64_t rest = resident ? BloomFilterBytes(count) + 72 + (weight / 128)
                                 : bloom_filter.size() + pointer.encoded_bytes();
  return first_key.size() + last_key.size() + 20 + rest;
}

void SegmentRef::Encode(Encoder& out, std::string_view previous_key) const {
  EncodeKey(first_key, previous_key, out);
  EncodeKey(last_key, first_key, out);
  out.Varint(count);
  out.Varint(weight);
  out.Byte((has_deletes ? kHasDeletes : 0U) | (has_patches ? kHasPatches : 0U));
  out.String(bloom_filter);
  pointer.Encode(out);
}

SegmentRef SegmentRef::Decode(Decoder& in, std::string_view previous_key) {
  SegmentRef ref;
  ref.first_key = previous_key;
  DecodeKey(in, ref.first_key);
  ref.last_key = ref.first_key;
  DecodeKey(in, ref.last_key);
  in.Require(ref.first_key <= ref.last_key && ref.last_key < kEndOfKeys,
             "a segment's keys are out of order");
  ref.count = static_cast<uint32_t>(in.Varint(kMaxMessages));
  ref.weight = static_cast<uint32_t>(in.Varint(kMaxWeight));
  const uint64_t flags = in.Varint(kHasDeletes | kHasPatches);
  ref.has_deletes = (flags & kHasDeletes) != 0;
  ref.has_patches = (flags & kHasPatches) != 0;
  ref.bloom_filter = in.String();
  ref.pointer = Pointer::Decode(in);
  in.Require(ref.count > 0 && ref.pointer.raw_bytes <= ref.weight, "a segment's sizes disagree");
  return ref;
}

void CutSegments(std::span<const Message> messages, const std::shared_ptr<const void>& owner,
                 uint64_t segment_bytes, std::vector<SegmentRef>& segments) {
  while (!messages.empty()) {
    const auto taken = messages.first(NextCut(messages, segment_bytes, std::identity()));
    segments.push_back(SegmentRef::Resident({taken.begin(), taken.end()}, owner));
    messages = messages.subspan(taken.size());
  }
}

std::vector<SegmentRef> CutSegments(std::vector<Cell> cells, uint64_t segment_bytes) {
  std::vector<SegmentRef> segments;
  for (std::span<Cell> rest = cells; !rest.empty();) {
    const auto taken = rest.first(NextCut(rest, segment_bytes, &Cell::message));
    std::vector<Message> messages(taken.size());
    std::ranges::transform(taken, messages.begin(), &Cell::message);
    segments.push_back(SegmentRef::Resident(
        std::move(messages), std::make_shared<std::vector<Cell>>(std::move_iterator(taken.begin()),
                                                                 std::move_iterator(taken.end()))));
    rest = rest.subspan(taken.size());
  }
  return segments;
}

PackedSegments::PackedSegments(std::span<const Message> messages, uint64_t segment_bytes) {
  struct Bytes {
    IoBuffer raw;
    std::string keys;
  };
  // A message's weight is more than its encoding takes, even with its segment's count.
  const auto bytes = std::make_shared<Bytes>(Bytes{
      .raw = IoBuffer(Sum(messages, [](const Message& message) { return Weight(message); }))});
  bytes->keys.reserve(Sum(messages, [](const Message& message) { return message.key.size(); }));
  raw = {bytes, &bytes->raw};

  size_t used_bytes = 0;
  const auto append = [&](std::string_view part) {
    used_bytes += part.copy(raw->data() + used_bytes, part.size());
    return raw->view().substr(used_bytes - part.size(), part.size());
  };
  std::string head;
  Encoder out(head);
  while (!messages.empty()) {
    const auto taken = messages.first(NextCut(messages, segment_bytes, std::identity()));
    messages = messages.subspan(taken.size());
    std::vector<Message> copies(taken.begin(), taken.end());
    const size_t start = used_bytes;
    out.Varint(copies.size());
    std::string_view previous;
    for (Message& message : copies) {
      EncodeMessageHead(message, previous, out);
      append(head);
      head.clear();
      message.value = append(message.value);
      bytes->keys += message.key;
      message.key = std::string_view(bytes->keys).substr(bytes->keys.size() - message.key.size());
      previous = message.key;
    }
    sizes.push_back(used_bytes - start);
    segments.push_back(SegmentRef::Resident(std::move(copies), bytes));
  }
  std::fill(raw->data() + used_bytes, raw->data() + RoundUp(used_bytes, kBlockBytes), '\0');
}

}  // namespace epsfs
