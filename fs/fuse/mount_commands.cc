#include "fs/fuse/mount_commands.h"

#include <sys/stat.h>
#include <unistd.h>

#include <span>

#include "fs/fuse/adapter.h"

namespace epsfs::fuse {
namespace {

void EmitMount(const MountIdentity& identity, ControlOutput& output) {
  output.Emit({"text", "volume", identity.volume});
  output.Emit({"number", "pid", std::to_string(getpid())});
  output.Emit({"number", "pid_namespace", std::to_string(PidNamespace())});
}

}  // namespace

std::vector<ControlCommand> MountCommands(Adapter& /*adapter*/, const MountIdentity& identity) {
  using enum ControlCommand::Access;
  using Arguments = std::span<const std::string>;
  return {{"mount", kAnyone,
           [identity](Arguments, ControlOutput& output) { EmitMount(identity, output); }}};
}

uint64_t PidNamespace() {
  struct stat status{};
  return stat("/proc/self/ns/pid", &status) == 0 ? status.st_ino : 0;
}

}  // namespace epsfs::fuse
