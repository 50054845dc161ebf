#include "storage/segment_reader.h"

#include <algorithm>
#include <map>
#include <utility>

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
// InspectAll reads about this much at a time, and shares that out among the cores in small parts.
constexpr uint64_t kInspectedAtOnceBytes = 8 * kMiB;
constexpr uint64_t kInspectedShareBytes = 64 * kKiB;

// From the first byte of a group's primaries to the last.
Extent SpanOf(std::span<const Pointer> group) {
  uint64_t end = 0;
  for (const Pointer& pointer : group) end = std::max(end, pointer.primary.front().end());
  return Extent::Between(group.front().address(), end);
}

// Returns the raw bytes. `stored` is a view, or a string that may be moved from.
std::string Expand(const Pointer& pointer, auto stored) {
  if (pointer.codec == Codec::kNone) return std::string(std::move(stored));
  std::string raw(pointer.raw_bytes, '\0');
  Decompress(pointer.codec, stored, raw);
  return raw;
}

}  // namespace

std::optional<std::string_view> Stretch::FindStored(const Pointer& pointer) const {
  const Extent extent = pointer.primary.front();
  if (pointer.primary.size() != 1 || extent.offset < offset ||
      extent.end() > offset + bytes.size()) {
    return std::nullopt;
  }
  const std::string_view stored = bytes.view().substr(extent.offset - offset, extent.bytes);
  if (!HasChecksum(stored, pointer.checksum)) return std::nullopt;
  return stored;
}

std::optional<std::string> Stretch::Find(const Pointer& pointer) const {
  const std::optional<std::string_view> stored = FindStored(pointer);
  if (!stored) return std::nullopt;
  return Expand(pointer, *stored);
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

std::vector<Stretch> SegmentReader::ReadGroups(std::span<const std::vector<Pointer>> groups) {
  std::vector<Stretch> stretches(groups.size());
  std::vector<Stretch*> wanted;
  std::vector<IoRequest> requests;
  for (size_t i = 0; i < groups.size(); ++i) {
    const Extent blocks = SpanOf(groups[i]).Outer();
    if (!IsInVolume(blocks)) continue;
    stretches[i] = {.offset = blocks.offset, .bytes = IoBuffer(blocks.bytes)};
    wanted.push_back(&stretches[i]);
    requests.push_back({.offset = blocks.offset, .memory = stretches[i].bytes.span()});
  }
  device_.Transfer({IoDirection::kRead, requests, environment_.executor},
                   [&](size_t i, const std::exception_ptr& failure) {
                     if (failure) *wanted[i] = {};
                   });
  return stretches;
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

void SegmentReader::ReadPrimaries(const std::vector<Pointer>& pointers, const Take& take) {
  std::map<std::pair<Extent, uint64_t>, size_t> positions;
  for (size_t i = 0; i < pointers.size(); ++i) {
    if (pointers[i]) positions[{pointers[i].primary.front(), pointers[i].checksum}] = i;
  }
  const std::vector<std::vector<Pointer>> groups = GroupNeighbours(pointers);
  for (auto group = groups.begin(); group != groups.end();) {
    const auto first = group;
    std::vector<std::pair<size_t, size_t>> members;  // Each one's position, and its stretch.
    uint64_t bytes = 0;
    for (; group != groups.end() && bytes < kInspectedAtOnceBytes; ++group) {
      for (const Pointer& pointer : *group) {
        const auto position = positions.extract({pointer.primary.front(), pointer.checksum});
        if (position) members.emplace_back(position.mapped(), group - first);
      }
      bytes += SpanOf(*group).bytes;
    }
    const std::vector<Stretch> stretches = ReadGroups({first, group});
    const size_t shares = DivideUp(bytes, kInspectedShareBytes);
    environment_.executor.ParallelFor(shares, [&](size_t share) {
      for (size_t i = share; i < members.size(); i += shares) {
        const auto [position, stretch] = members[i];
        std::optional<std::string> raw;
        try {
          raw = stretches[stretch].Find(pointers[position]);
        } catch (const Error&) {
          // The segment does not decompress, so it is not intact.
        }
        if (raw) take(position, std::move(*raw));
      }
    });
  }
}

std::vector<SegmentReader::Inspection> SegmentReader::InspectAll(std::span<const Pointer> pointers,
                                                                 Healing healing,
                                                                 const Take& examine) {
  // The mirrors are swapped into the place of the primaries for a while.
  std::vector<Pointer> copies(pointers.begin(), pointers.end());
  std::vector<uint8_t> mirror_is_good(pointers.size());  // Not bits, since threads set these.
  for (Pointer& pointer : copies) pointer.primary.swap(pointer.mirror);
  ReadPrimaries(copies, [&](size_t i, const std::string&) { mirror_is_good[i] = 1; });

  std::vector<Inspection> inspections(pointers.size());
  for (Pointer& pointer : copies) pointer.primary.swap(pointer.mirror);
  ReadPrimaries(copies, [&](size_t i, std::string raw) {
    if (mirror_is_good[i] == 0 && !pointers[i].mirror.empty()) return;
    examine(i, std::move(raw));
    inspections[i].raw.emplace();
  });
  // Reading the other segments one by one tells which of their copies are bad.
  for (size_t i = 0; i < pointers.size(); ++i) {
    if (inspections[i].raw) continue;
    inspections[i] = Inspect(pointers[i], healing);
    if (auto& raw = inspections[i].raw) examine(i, std::exchange(*raw, {}));
  }
  return inspections;
}

}  // namespace epsfs
