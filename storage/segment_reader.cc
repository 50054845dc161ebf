#include "storage/segment_reader.h"

#include <algorithm>
#include <map>

#include "base/error.h"
#include "storage/checksum.h"

namespace epsfs {
namespace {

// After the usual size, a group ends at a segment that starts a block. Otherwise the next request
// would read this one's last block again, which costs a disk a whole turn.
constexpr uint64_t kUsualGroupBytes = kMiB;
constexpr uint64_t kMaxGroupBytes = 5 * kMiB;
// Reading through a gap this small costs less than another request.
constexpr uint64_t kMaxGapBytes = 64 * kKiB;

// Returns the raw bytes. `stored` is a view, or a string that may be moved from.
std::string Expand(const Pointer& pointer, auto stored) {
  if (pointer.codec == Codec::kNone) return std::string(std::move(stored));
  std::string raw(pointer.raw_bytes, '\0');
  Decompress(pointer.codec, stored, raw);
  return raw;
}

}  // namespace

std::optional<std::string> Stretch::Find(const Pointer& pointer) const {
  const Extent extent = pointer.primary.front();
  if (pointer.primary.size() != 1 || extent.offset < offset ||
      extent.end() > offset + bytes.size()) {
    return std::nullopt;
  }
  const std::string_view stored = bytes.view().substr(extent.offset - offset, extent.bytes);
  if (!HasChecksum(stored, pointer.checksum)) return std::nullopt;
  return Expand(pointer, stored);
}

IoBuffer SegmentReader::ReadBlocks(Extent blocks) {
  if (!IsInVolume(blocks)) {
    FailDamaged("a segment at {} lies outside the volume", blocks.offset);
  }
  IoBuffer buffer(blocks.bytes);
  device_.Read(blocks.offset, buffer.span());
  return buffer;
}

std::string SegmentReader::ReadCopy(const Pointer& pointer, const Extents& copy) {
  std::string stored;
  for (const Extent& extent : copy) {
    stored += ReadBlocks(extent.Outer()).view().substr(extent.offset % kBlockBytes, extent.bytes);
  }
  if (!HasChecksum(stored, pointer.checksum)) {
    FailDamaged("the segment at {} fails its checksum", copy.front().offset);
  }
  return stored;
}

std::string SegmentReader::Read(const Pointer& pointer) {
  std::string stored;
  try {
    stored = ReadCopy(pointer, pointer.primary);
  } catch (const Error& error) {
    if (pointer.mirror.empty()) throw;
    stored = ReadCopy(pointer, pointer.mirror);
    environment_.Report("{}: {}; using its mirror", device_.name(), error.what());
    Heal(pointer.primary, stored);
  }
  return Expand(pointer, std::move(stored));
}

// Writes in place, keeping the neighbours' bytes as they are. Segments that share a block were
// written together, so if the block is unreadable they all have a mirror to heal from.
void SegmentReader::Heal(const Extents& copy, std::string_view stored) {
  const Lock lock(heal_mutex_);
  for (const Extent& extent : copy) {
    const Extent blocks = extent.Outer();
    if (!device_.writable() || !IsInVolume(blocks)) return;
    const IoBuffer buffer(blocks.bytes);
    for (const uint64_t edge : {uint64_t{0}, blocks.bytes - kBlockBytes}) {
      const std::span<char> block = buffer.span().subspan(edge, kBlockBytes);
      try {
        device_.Read(blocks.offset + edge, block);
      } catch (const Error&) {
        std::ranges::fill(block, '\0');
      }
    }
    stored.remove_prefix(
        stored.copy(buffer.data() + (extent.offset - blocks.offset), extent.bytes));
    try {
      device_.Write(blocks.offset, buffer.span());
    } catch (const Error&) {
      return;  // The device has logged the failure, and the caller has the good copy.
    }
  }
}

std::vector<std::vector<Pointer>> SegmentReader::GroupNeighbours(std::vector<Pointer> pointers) {
  std::erase_if(pointers, [](const Pointer& pointer) { return pointer.primary.size() != 1; });
  std::vector<size_t> order(pointers.size());
  for (size_t i = 0; i < order.size(); ++i) order[i] = i;
  std::ranges::sort(order, {}, [&](size_t i) { return pointers[i].address(); });

  // Groups keep the order in which their first members were asked for.
  std::vector<std::pair<size_t, std::vector<Pointer>>> ranked;
  Extent span;
  for (const size_t i : order) {
    const Extent extent = pointers[i].primary.front();
    if (ranked.empty() || extent.offset > span.end() + kMaxGapBytes ||
        span.bytes >= (pointers[i].starts_block() ? kUsualGroupBytes : kMaxGroupBytes)) {
      ranked.emplace_back(i, std::vector<Pointer>());
      span = extent;
    }
    span = Extent::Between(span.offset, std::max(span.end(), extent.end()));
    ranked.back().first = std::min(ranked.back().first, i);
    ranked.back().second.push_back(std::move(pointers[i]));
  }
  std::ranges::sort(ranked, {}, [](const auto& group) { return group.first; });
  std::vector<std::vector<Pointer>> groups;
  groups.reserve(ranked.size());
  for (auto& group : ranked) groups.push_back(std::move(group.second));
  return groups;
}

void SegmentReader::ReadGroup(std::span<const Pointer> group,
                              const std::function<void(const Pointer&, std::string)>& deliver) {
  uint64_t end = 0;
  for (const Pointer& pointer : group) end = std::max(end, pointer.primary.front().end());
  const Stretch stretch = ReadStretch(Extent::Between(group.front().address(), end));
  for (const Pointer& pointer : group) {
    if (std::optional<std::string> raw = stretch.Find(pointer)) deliver(pointer, std::move(*raw));
  }
}

Stretch SegmentReader::ReadStretch(Extent extent) {
  const Extent blocks = Extent::Between(std::max(extent.offset, segments_begin_),
                                        std::min(extent.end(), segments_end_.load()))
                            .Outer();
  if (blocks.bytes == 0) return {};
  return {.offset = blocks.offset, .bytes = ReadBlocks(blocks)};
}

void SegmentReader::Inspection::Report(std::string_view where, Findings& findings) const {
  if (healed) {
    findings.Corrected(fmt::format("{}: {}; healed from its other copy", where, fault));
  } else if (!fault.empty()) {
    findings.Problem(fmt::format("{}: {}{}", where, fault, raw ? "; another copy is good" : ""));
  }
}

SegmentReader::Inspection SegmentReader::Inspect(const Pointer& pointer, Healing healing) {
  Inspection inspection;
  std::string stored;
  const Extents* bad_copy = nullptr;
  for (const Extents* copy : {&pointer.primary, &pointer.mirror}) {
    if (copy->empty()) continue;
    try {
      stored = ReadCopy(pointer, *copy);
      if (!inspection.raw) inspection.raw = Expand(pointer, std::string_view(stored));
    } catch (const Error& error) {
      bad_copy = copy;
      inspection.fault += inspection.fault.empty() ? "" : ", and ";
      inspection.fault += error.what();
    }
  }
  if (healing == Healing::kLeave || bad_copy == nullptr || !inspection.raw) return inspection;
  Heal(*bad_copy, stored);
  try {
    inspection.healed = ReadCopy(pointer, *bad_copy) == stored;
  } catch (const Error&) {
    // The device does not keep what is written there.
  }
  return inspection;
}

void SegmentReader::InspectAll(std::span<const Pointer> pointers, Healing healing,
                               const std::function<void(size_t, Inspection)>& deliver) {
  // Calls `take` with the position and bytes of each good primary.
  const auto read_in_groups = [this](const std::vector<Pointer>& all,
                                     const std::function<void(size_t, std::string)>& take) {
    std::map<std::pair<Extent, uint64_t>, size_t> positions;
    for (size_t i = 0; i < all.size(); ++i) {
      if (all[i]) positions[{all[i].primary.front(), all[i].checksum}] = i;
    }
    for (const std::vector<Pointer>& group : GroupNeighbours(all)) {
      try {
        ReadGroup(group, [&](const Pointer& pointer, std::string raw) {
          take(positions.at({pointer.primary.front(), pointer.checksum}), std::move(raw));
        });
      } catch (const Error&) {
        // Reading the segments one by one, below, will tell which are bad.
      }
    }
  };

  // Groups are read by their primaries, so the mirrors are swapped into that place for a while.
  std::vector<Pointer> copies(pointers.begin(), pointers.end());
  std::vector<bool> mirror_is_good(pointers.size());
  for (Pointer& pointer : copies) pointer.primary.swap(pointer.mirror);
  read_in_groups(copies, [&](size_t i, const std::string&) { mirror_is_good[i] = true; });

  std::vector<bool> delivered(pointers.size());
  for (Pointer& pointer : copies) pointer.primary.swap(pointer.mirror);
  read_in_groups(copies, [&](size_t i, std::string raw) {
    if (delivered[i] || !(mirror_is_good[i] || pointers[i].mirror.empty())) return;
    deliver(i, {.raw = std::move(raw)});
    delivered[i] = true;
  });
  for (size_t i = 0; i < pointers.size(); ++i) {
    if (!delivered[i]) deliver(i, Inspect(pointers[i], healing));
  }
}

}  // namespace epsfs
