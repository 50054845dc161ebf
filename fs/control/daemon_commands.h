// The commands that a mount's daemon runs for the control channel, and the records that they emit.
//
// Most commands answer with facts. A fact is a record of three words, a type ("number", "text" or
// "uuid"), a key and a value, as in {"number", "trees/data/height", "3"}. The keys become those of
// --json, where a slash nests them, so a key may be added but never changed.
#pragma once

#include <optional>

#include "fs/control/server.h"
#include "fs/volume.h"

namespace epsfs::control {

// Lets the frontend keep the kernel in step with the commands. A hook runs on the command's thread.
struct Hooks {
  std::function<void()> taking_snapshot = [] {};  // Runs just before a snapshot is made.
  // Runs after a snapshot has been made or deleted, and gets the snapshot's name.
  std::function<void(std::string_view)> snapshot_changed = [](std::string_view) {};
  // Runs after a remount, and gets the new sync_changes if the remount gave that option.
  std::function<void(std::optional<bool> sync_changes)> remounted = [](std::optional<bool>) {};
  // Names the way in which the kernel's requests reach the daemon.
  std::function<const char*()> transport = [] { return "/dev/fuse"; };
};

// The facts about a mount that no remount can change.
struct MountIdentity {
  std::string volume;                      // The volume's absolute path, or its name on Ceph.
  std::vector<std::string> fixed_options;  // Mount options, spelled as the user gave them.
};

// info, stats, label, set-label, resize, upgrade, trim, scrub and the SnapshotCommands. They need
// no mount, so the epsfs program also runs them itself on a volume that is not mounted.
std::vector<Command> VolumeCommands(Volume& volume, const Hooks& hooks = {});

// create-snapshot NAME, delete-snapshot NAME, and three commands that emit these records:
//   list-snapshots     "snapshot", name, 16 bytes of UUID, seconds, nanoseconds, unique bytes
//   compare OLD NEW    "added", "removed", "changed" or "renamed", path, old path if renamed
//   send NAME SINCE    "bytes", the next bytes of the stream
std::vector<Command> SnapshotCommands(Volume& volume, const Hooks& hooks);

// "mount" emits the facts volume, pid, pid_namespace, cache_bytes, options (spelled as for -o) and
// transport.
// "remount" takes pairs of a key and a number, such as {"discard", "1"}. ApplyRemount has the keys.
std::vector<Command> MountCommands(Volume& volume, const MountIdentity& identity,
                                   const Hooks& hooks);

// The value of a word of decimal digits. Returns none for any other word.
std::optional<uint64_t> ParseNumber(std::string_view word);
// Identifies this process's PID namespace, within which process ids agree. Returns 0 without /proc.
uint64_t PidNamespace();

}  // namespace epsfs::control
