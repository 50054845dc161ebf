#include "journal/recovery.h"

#include "base/error.h"
#include "journal/move.h"

namespace epsfs {
namespace {

// A frame that binds segments.
struct BindingFrame {
  LogPosition position;
  std::vector<Pointer> pointers;
};

std::vector<Pointer> BoundBy(const Frame& frame) {
  std::vector<Pointer> pointers;
  LogGroup::Decode(frame.group, [&](Index, const LogGroup::Action& action) {
    if (const auto* binding = std::get_if<std::shared_ptr<Binding>>(&action)) {
      pointers.push_back((*binding)->segment().pointer);
    }
  });
  return pointers;
}

bool AllIntact(const std::vector<Pointer>& pointers, SegmentReader& segments) {
  std::set<uint64_t> intact;
  try {
    for (const std::vector<Pointer>& group : SegmentReader::GroupNeighbours(pointers)) {
      segments.ReadGroup(group, [&](const Pointer& pointer, const std::string&) {
        if (pointer.mirror.empty()) intact.insert(pointer.address());
      });
    }
  } catch (const Error&) {
    intact.clear();  // Find out which, one at a time.
  }
  return std::ranges::all_of(pointers, [&](const Pointer& pointer) {
    return intact.contains(pointer.address()) || segments.Inspect(pointer).fault.empty();
  });
}

// True if the segment is lost, which is then noted.
bool GiveUpIfLost(Index index, const SegmentRef& ref, SegmentReader& segments, Losses& losses) {
  if (segments.Inspect(ref.pointer).raw) return false;
  LostKeys keys;
  keys.ranges.Add(ref.first_key, KeyAfter(ref.last_key));
  losses.Add(index, keys);
  return true;
}

void Claim(const Pointer& pointer, Allocator& allocator) {
  pointer.ForEachExtent([&](Extent extent) { allocator.Claim(extent); });
}

}  // namespace

std::shared_ptr<const Version> OpenCheckpoint(const Superblock& superblock,
                                              const Manifest& manifest, SegmentReader& reader,
                                              Allocator& allocator) {
  manifest.space_map.used().ForEachIn(kEverywhere, [&](Extent extent) { allocator.Claim(extent); });
  for (const Pointer& part : manifest.parts()) Claim(part, allocator);
  Claim(superblock.manifest, allocator);

  if (manifest.catalog->newest_checkpoint() > superblock.checkpoint)
    FailDamaged("a snapshot is newer than the volume");
  const Catalog::Entry* restore_point = manifest.catalog->restore_point();
  return Version::Read(restore_point != nullptr ? restore_point->crowns : manifest.crowns, reader);
}

LogPosition Recovery::FindEnd() {
  LogPosition end = superblock.log_start;
  if (superblock.clean) return end;
  const uint64_t ring_end = end.offset + superblock.geometry.log_bytes;
  uint64_t durable_offset = end.offset;
  std::vector<BindingFrame> frames;
  Log log(device, superblock);
  while (const std::optional<Frame> frame = end.offset < ring_end ? log.Read(end) : std::nullopt) {
    if (std::vector<Pointer> pointers = BoundBy(*frame); !pointers.empty()) {
      frames.push_back({.position = end, .pointers = std::move(pointers)});
    }
    durable_offset = std::max(durable_offset, frame->durable_offset);
    end = frame->next;
  }

  const bool unreadable = log.met_unreadable_block();
  if (log.WasDurableBeyond(end.offset, ring_end)) {
    const std::string damage =
        fmt::format("the log of {} is damaged {} bytes after its start, and synced changes follow",
                    device.name(), end.offset - superblock.log_start.offset);
    if (losses == nullptr)
      FailDamaged("{}: fsck.epsfs -y gives them up and keeps the rest", damage);
    losses->CutHistory();
  } else if (unreadable) {
    // A power cut can leave a sector so, which is why the volume is not refused.
    environment.log(
        fmt::format("{}: leaving out the last changes in the log, if there are any, as the block "
                    "that would hold them cannot be read",
                    device.name()));
  }

  for (const BindingFrame& frame : frames) {
    // Such a frame may have reached the device before its segments did.
    if (frame.position.offset >= durable_offset && !AllIntact(frame.pointers, segments)) {
      environment.log(
          fmt::format("{}: leaving out the last changes in the log, whose data is "
                      "damaged or was not written in full",
                      device.name()));
      return frame.position;
    }
    for (const Pointer& pointer : frame.pointers) {
      if (losses == nullptr || segments.Inspect(pointer).raw) {
        Claim(pointer, allocator);
      } else {
        ++lost_bindings;
      }
    }
  }
  return end;
}

uint64_t Recovery::Replay(LogPosition end, Contents& contents, Reader& reader) const {
  Log log(device, superblock);
  uint64_t groups = 0;
  uint64_t movable_bytes = Limits::ReplayedMoveBytes(superblock.geometry);
  for (LogPosition position = superblock.log_start; position.offset < end.offset; ++groups) {
    const std::optional<Frame> frame = log.Read(position);
    if (!frame) FailDamaged("the log of {} reads differently the second time", device.name());
    LogGroup::Decode(frame->group, [&](Index index, LogGroup::Action action) {
      const auto* binding = std::get_if<std::shared_ptr<Binding>>(&action);
      if (lost_bindings > 0 && binding != nullptr &&
          GiveUpIfLost(index, (*binding)->segment(), segments, *losses)) {
        return;
      }
      std::optional<Moved> moved = Moved();
      if (const Move* move = std::get_if<Move>(&action)) {
        const uint64_t allowed_bytes = std::min(movable_bytes, superblock.geometry.log_bytes);
        uint64_t budget_bytes = allowed_bytes;
        moved = ReadMove(reader, index, *move, budget_bytes);
        if (losses != nullptr) losses->FollowMove(index, move->from, move->to);
        if (!moved) FailDamaged("the log of {} holds a move that is too large", device.name());
        movable_bytes -= allowed_bytes - budget_bytes;
      }
      contents.Replay(index, std::move(action), std::move(*moved));
    });
    position = frame->next;
  }
  return groups;
}

}  // namespace epsfs
