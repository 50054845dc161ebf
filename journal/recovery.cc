#include "journal/recovery.h"

#include <fmt/chrono.h>

#include <ctime>
#include <set>

#include "base/error.h"
#include "journal/memory/move.h"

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
      const Stretch stretch = std::move(segments.ReadGroups({&group, 1}).front());
      for (const Pointer& pointer : group) {
        if (pointer.mirror.empty() && stretch.Find(pointer)) intact.insert(pointer.address());
      }
    }
  } catch (const Error&) {
    intact.clear();  // The segments are then read one at a time.
  }
  return std::ranges::all_of(pointers, [&](const Pointer& pointer) {
    return intact.contains(pointer.address()) || segments.Inspect(pointer).fault.empty();
  });
}

// True if the segment has no good copy. Its keys are then added to `losses`.
bool GiveUpIfLost(Index index, const SegmentRef& ref, SegmentReader& segments, Losses& losses) {
  if (segments.Inspect(ref.pointer).raw) return false;
  LostKeys keys;
  keys.ranges.Add(ref.first_key, KeyAfter(ref.last_key));
  losses.Add(index, keys);
  return true;
}

// Puts in doubt each metadata key that a damaged group seems to set, so that a repair can name it.
void NoteKeysOfLostGroup(std::string_view group, Losses& losses) {
  try {
    LogGroup::Decode(group, [&](Index index, const LogGroup::Action& action) {
      const Cell* cell = std::get_if<Cell>(&action);
      if (cell == nullptr || index != Index::kMetadata || cell->key().empty()) return;
      LostKeys keys;
      keys.ranges.Add(cell->key(), KeyAfter(cell->key()));
      losses.Add(index, keys);
    });
  } catch (const Error&) {
    // The rest of the group cannot be made out.
  }
}

std::string DescribeLastSync(const CommitMark& mark) {
  std::tm time{};
  const std::time_t seconds = mark.seconds;
  if (gmtime_r(&seconds, &time) == nullptr) return "";
  return fmt::format(", up to {:%F %T} UTC", time);
}

}  // namespace

void Recovery::GiveUpSyncedChanges(std::string_view damage) const {
  if (losses == nullptr) {
    FailDamaged("{}: fsck.epsfs -y gives them up, names the files, and keeps the rest", damage);
  }
  losses->CutHistory();
}

LogPosition Recovery::FindEnd() {
  if (mark.epoch > superblock.epoch) {
    GiveUpSyncedChanges(fmt::format(
        "the newest superblock of {} is damaged at both ends, and changes were synced after it{}",
        device.name(), DescribeLastSync(mark)));
  }
  LogPosition end = superblock.log_start;
  if (superblock.clean) return end;
  const uint64_t ring_end = end.offset + superblock.geometry.log_bytes;
  const bool marked = mark.epoch == superblock.epoch;
  uint64_t durable_offset = std::max(end.offset, marked ? mark.durable_offset : 0);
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
  durable_offset = std::max(durable_offset, log.DurableOffsetClaimedIn(end.offset, ring_end));
  if (durable_offset > end.offset) {
    GiveUpSyncedChanges(fmt::format(
        "the log of {} is damaged {} bytes after its start, which cuts off {} bytes of synced "
        "changes{}",
        device.name(), end.offset - superblock.log_start.offset, durable_offset - end.offset,
        marked && mark.durable_offset == durable_offset ? DescribeLastSync(mark) : ""));
    log.Salvage(end.offset, ring_end,
                [&](std::string_view group) { NoteKeysOfLostGroup(group, *losses); });
  } else if (unreadable) {
    // A power cut can leave a sector unreadable, so this is no reason to refuse the volume.
    environment.log(
        fmt::format("{}: leaving out the last changes in the log, if there are any, as the block "
                    "that would hold them cannot be read",
                    device.name()));
  }

  for (const BindingFrame& frame : frames) {
    // A frame that was not known to be durable may have reached the device before its segments.
    if (frame.position.offset >= durable_offset && !AllIntact(frame.pointers, segments)) {
      environment.log(
          fmt::format("{}: leaving out the last changes in the log, whose data is "
                      "damaged or was not written in full",
                      device.name()));
      return frame.position;
    }
    for (const Pointer& pointer : frame.pointers) {
      if (losses == nullptr || segments.Inspect(pointer).raw) {
        pointer.ForEachExtent([&](Extent extent) { allocator.Claim(extent); });
      } else {
        ++lost_bindings;
      }
    }
  }
  return end;
}

uint64_t Recovery::Replay(LogPosition end, LiveState& state, const StoreReader& reader) const {
  Log log(device, superblock);
  uint64_t groups = 0;
  uint64_t movable_bytes = Limits::ReplayedMoveBytes(superblock.geometry);
  for (LogPosition position = superblock.log_start; position.offset < end.offset; ++groups) {
    const std::optional<Frame> frame = log.Read(position);
    if (!frame) FailDamaged("the log of {} reads differently the second time", device.name());
    LogGroup::Decode(frame->group, [&](Index index, const LogGroup::Action& action) {
      const auto* binding = std::get_if<std::shared_ptr<Binding>>(&action);
      if (lost_bindings > 0 && binding != nullptr &&
          GiveUpIfLost(index, (*binding)->segment(), segments, *losses)) {
        return;
      }
      std::optional<std::vector<MovedKeys>> moved(std::in_place);
      if (const auto* move = std::get_if<PrefixMove>(&action)) {
        const uint64_t allowed_bytes = std::min(movable_bytes, superblock.geometry.log_bytes);
        uint64_t budget_bytes = allowed_bytes;
        moved = ReadMoves(reader, {{{index, *move}}}, budget_bytes);
        if (losses != nullptr) losses->FollowMove(index, move->from, move->to);
        if (!moved) FailDamaged("the log of {} holds a move that is too large", device.name());
        movable_bytes -= allowed_bytes - budget_bytes;
      }
      state.Replay(index, action, *moved);
    });
    position = frame->next;
  }
  return groups;
}

}  // namespace epsfs
