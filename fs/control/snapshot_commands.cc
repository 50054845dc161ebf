#include "fs/control/daemon_commands.h"

#include "base/error.h"
#include "storage/devices/holds.h"

namespace epsfs::control {
namespace {

// Each record may wake the caller, which costs as much as copying tens of KiB.
constexpr size_t kStreamRecordBytes = 256 * kKiB;

Arguments RequireCount(Arguments names, size_t count) {
  if (names.size() != count) Fail(EINVAL, "the command takes {} names", count);
  return names;
}

void EmitSnapshots(const Volume& volume, Output& output) {
  const std::vector<Snapshot> snapshots = volume.snapshots().List();
  for (const Snapshot& snapshot : snapshots) {
    output.Progress("snapshots", &snapshot - snapshots.data(), snapshots.size());
    try {
      output.Emit(
          {"snapshot", snapshot.name, std::string(snapshot.uuid.begin(), snapshot.uuid.end()),
           std::to_string(snapshot.taken.seconds), std::to_string(snapshot.taken.nanoseconds),
           std::to_string(volume.store().snapshots().UniqueBytes(snapshot.name))});
    } catch (const Error& error) {
      if (error.code() != ENOENT) throw;  // The snapshot has just been deleted.
    }
  }
}

void EmitChanges(const Volume& volume, Arguments names, Output& output) {
  constexpr std::array kWords = {"added", "removed", "changed", "renamed"};
  volume.snapshots().Compare(names[0], names[1], [&](const PathChange& change) {
    output.Emit({kWords.at(static_cast<size_t>(change.kind)), change.path, change.old_path});
  });
}

void EmitStream(const Volume& volume, Arguments names, Output& output) {
  Words record = {"bytes", ""};
  const auto emit = [&](std::string_view bytes) {
    for (size_t at = 0; at < bytes.size(); at += kStreamRecordBytes) {
      record[1] = bytes.substr(at, kStreamRecordBytes);
      output.Emit(record);
    }
  };
  volume.snapshots().Send(names[0], names[1], emit, DescribeProcess(output.caller_pid()));
}

}  // namespace

std::vector<Command> SnapshotCommands(Volume& volume, const Hooks& hooks) {
  using enum Command::Access;
  return {{"create-snapshot", kOwner,
           [&volume, hooks](Arguments names, Output&) {
             hooks.taking_snapshot();
             volume.snapshots().Create(RequireCount(names, 1)[0]);
             hooks.snapshot_changed(names[0]);
           }},
          {"delete-snapshot", kOwner,
           [&volume, hooks](Arguments names, Output&) {
             volume.snapshots().Delete(RequireCount(names, 1)[0]);
             hooks.snapshot_changed(names[0]);
           }},
          {"list-snapshots", kAnyone,
           [&volume](Arguments, Output& output) { EmitSnapshots(volume, output); }},
          {"compare", kOwner,
           [&volume](Arguments names, Output& output) {
             EmitChanges(volume, RequireCount(names, 2), output);
           }},
          {"send", kOwner, [&volume](Arguments names, Output& output) {
             EmitStream(volume, RequireCount(names, 2), output);
           }}};
}

}  // namespace epsfs::control
