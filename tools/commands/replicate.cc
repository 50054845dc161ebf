// epsfs send and epsfs receive.
#include "tools/access/run_control.h"
#include "tools/access/volume_path.h"
#include "tools/cli/interruption.h"
#include "tools/cli/progress.h"
#include "tools/cli/text.h"
#include "tools/commands/command_table.h"
#include "tools/transfer/archive/streams.h"

namespace epsfs::tools {
namespace {

int RunSend(const Arguments& arguments) {
  if (isatty(STDOUT_FILENO) != 0)
    FailUsage("the stream is binary; pipe it, or redirect it to a file");
  if (arguments.Last("since") == "") FailUsage("--since needs the name of a snapshot");
  Progress progress(arguments);
  uint64_t sent_bytes = 0;
  const auto write = [&](const control::Words& record) {
    const std::string& bytes = record.at(1);
    if (std::fwrite(bytes.data(), 1, bytes.size(), stdout) != bytes.size()) FlushOutput();
    progress.Show("sending", sent_bytes += bytes.size(), 0);
  };
  const std::string since = SnapshotName(arguments.Last("since").value_or(""));
  RunControl(arguments, {"send", SnapshotName(arguments.operands[1]), since},
             FileDevice::Access::kRead, write);
  return 0;
}

int RunReceive(const Arguments& arguments) {
  if (isatty(STDIN_FILENO) != 0)
    FailUsage("the stream comes on standard input, from a pipe or a file");
  const std::string& volume = arguments.operands[0];
  RequireUnmountedFor("receiving", volume);
  CatchInterruptions();
  Progress progress(arguments);
  FileStream input(FileDescriptor(dup(STDIN_FILENO)), "cannot read the stream");
  input.Observe([](uint64_t /*bytes*/) { RequireUninterrupted(); });  // Also on a silent pipe.
  uint64_t received_bytes = 0;
  const SnapshotStatus snapshot = Filesystem::Receive(volume, [&](std::span<char> buffer) {
    const size_t size = input.Read(buffer);
    progress.Show("receiving", received_bytes += size, 0);
    return size;
  });
  progress.Clear();
  if (arguments.Has("json")) {
    Json result;
    SetName(result, "name", snapshot.name);
    result.update({{"uuid", snapshot.uuid},
                   {"taken_seconds", snapshot.taken.seconds},
                   {"taken_nanoseconds", snapshot.taken.nanoseconds},
                   {"stream_bytes", received_bytes}});
    fmt::print("{}\n", Dump(result));
  } else if (!arguments.Has("quiet")) {
    fmt::print("{}: received '{}', in a stream of {}\n", Printable(volume),
               Printable(snapshot.name), FormatSize(received_bytes));
  }
  return 0;
}

}  // namespace

Command SendCommand() {
  return {.name = "send",
          .summary = "Write a snapshot, or what changed in it, as a stream",
          .operands = {"VOLUME|DIR", "NAME"},
          .options = {{'\0', "since", "OLD", "only the difference from this older snapshot"},
                      kQuietOption},
          .details = R"(The stream goes to standard output, compressed and checksummed, for epsfs
receive. On a mounted volume, only root and whoever mounted it may do this.

Examples:
  epsfs send /mnt monday | epsfs receive backup.img
  epsfs send /mnt tuesday --since monday | ssh host epsfs receive backup.img
)",
          .run = RunSend};
}

Command ReceiveCommand() {
  return {.name = "receive",
          .summary = "Make an unmounted volume show a snapshot that was sent",
          .operands = {"VOLUME"},
          .options = {kQuietOption, kJsonOption},
          .details = R"(The stream comes on standard input. The volume then shows that snapshot, and
keeps it under its name. A whole snapshot needs an empty volume. A difference
needs one whose newest snapshot is its base, and that has not changed since.

If anything fails, or the power goes, the volume stays as it was.

Example:
  epsfs send /mnt monday | epsfs receive backup.img
)",
          .run = RunReceive};
}

}  // namespace epsfs::tools
