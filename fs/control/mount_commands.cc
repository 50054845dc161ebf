#include "fs/control/daemon_commands.h"

#include <sys/stat.h>
#include <unistd.h>

#include <chrono>

#include "base/error.h"

namespace epsfs::control {
namespace {

const char* OptionFor(AtimePolicy policy) {
  if (policy == AtimePolicy::kNever) return "noatime";
  return policy == AtimePolicy::kStrict ? "strictatime" : "relatime";
}

std::string OptionList(const VolumeOptions& options, const MountIdentity& identity) {
  const bool whole_mib = options.cache_bytes % kMiB == 0;
  std::string list = fmt::format(
      "{}{},cache={}{},commit={},{},errors=remount-ro", OptionFor(options.atime),
      options.directory_atime ? "" : ",nodiratime", options.cache_bytes / (whole_mib ? kMiB : 1),
      whole_mib ? "M" : "", std::chrono::duration<double>(options.commit_interval).count(),
      options.discard ? "discard" : "nodiscard");
  for (const std::string& option : identity.fixed_options) (list += ',') += option;
  return list;
}

void EmitMount(const Volume& volume, const MountIdentity& identity, Output& output) {
  const VolumeOptions options = volume.options();
  output.Emit({"text", "volume", identity.volume});
  output.Emit({"number", "pid", std::to_string(getpid())});
  output.Emit({"number", "pid_namespace", std::to_string(PidNamespace())});
  output.Emit({"number", "cache_bytes", std::to_string(options.cache_bytes)});
  output.Emit({"text", "options", OptionList(options, identity)});
}

uint64_t NumberWithin(const std::string& word, uint64_t least, uint64_t most) {
  const std::optional<uint64_t> number = ParseNumber(word);
  if (!number || *number < least || *number > most) {
    Fail(EINVAL, "'{}' is not a number from {} to {}", Escape(word), least, most);
  }
  return *number;
}

void ApplyRemount(Volume& volume, Arguments pairs, const Hooks& hooks) {
  if (pairs.size() % 2 != 0) Fail(EINVAL, "the command takes pairs of a key and a number");
  VolumeOptions options = volume.options();
  std::optional<bool> sync_changes;
  for (; !pairs.empty(); pairs = pairs.subspan(2)) {
    const std::string& key = pairs[0];
    const std::string& value = pairs[1];
    if (key == "cache_bytes") {
      options.cache_bytes = NumberWithin(value, kMiB, INT64_MAX);
    } else if (key == "commit_nanoseconds") {
      options.commit_interval =
          Duration(NumberWithin(value, 1, Duration(std::chrono::hours(24)).count()));
    } else if (key == "discard") {
      options.discard = NumberWithin(value, 0, 1) == 1;
    } else if (key == "atime") {
      options.atime = static_cast<AtimePolicy>(
          NumberWithin(value, 0, static_cast<uint64_t>(AtimePolicy::kStrict)));
    } else if (key == "directory_atime") {
      options.directory_atime = NumberWithin(value, 0, 1) == 1;
    } else if (key == "sync_changes") {
      sync_changes = NumberWithin(value, 0, 1) == 1;
    } else {
      Fail(ENOTSUP, "the mount's daemon cannot change '{}'", Escape(key));
    }
  }
  volume.Reconfigure(options);
  hooks.remounted(sync_changes);
}

}  // namespace

std::vector<Command> MountCommands(Volume& volume, const MountIdentity& identity,
                                   const Hooks& hooks) {
  using enum Command::Access;
  return {{"mount", kAnyone,
           [&volume, identity, hooks](Arguments, Output& output) {
             EmitMount(volume, identity, output);
             output.Emit({"text", "transport", hooks.transport()});
           }},
          {"remount", kOwner,
           [&volume, hooks](Arguments pairs, Output&) { ApplyRemount(volume, pairs, hooks); }}};
}

uint64_t PidNamespace() {
  struct stat status{};
  return stat("/proc/self/ns/pid", &status) == 0 ? status.st_ino : 0;
}

}  // namespace epsfs::control
