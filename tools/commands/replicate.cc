// epsfs send and epsfs receive.
#include <poll.h>

#include "base/thread_pool.h"
#include "tools/access/run_control.h"
#include "tools/access/volume_path.h"
#include "tools/cli/interruption.h"
#include "tools/cli/progress.h"
#include "tools/cli/text.h"
#include "tools/commands/command_table.h"

namespace epsfs::tools {
namespace {

int RunSend(const Arguments& arguments) {
  if (isatty(STDOUT_FILENO) != 0)
    FailUsage("the stream is binary; pipe it, or redirect it to a file");
  if (arguments.Last("since") == "") FailUsage("--since needs the name of a snapshot");
  const SystemClock clock;
  Progress progress(clock);
  uint64_t sent_bytes = 0;
  RunControl(arguments,
             {"send", SnapshotName(arguments.operands[1]),
              SnapshotName(arguments.Last("since").value_or(""))},
             FileDevice::Access::kRead, [&](const control::Words& record) {
               const std::string& bytes = record.at(1);
               if (std::fwrite(bytes.data(), 1, bytes.size(), stdout) != bytes.size())
                 FlushOutput();
               sent_bytes += bytes.size();
               if (!arguments.Has("quiet"))
                 progress.Show("sending", sent_bytes, 0, Progress::Unit::kBytes);
             });
  return 0;
}

// A signal restarts read(2), so Ctrl-C would go unheard there while the pipe is silent.
size_t ReadStandardInput(std::span<char> buffer) {
  constexpr int kPatienceMilliseconds = 100;
  pollfd input{STDIN_FILENO, POLLIN};
  do {
    RequireUninterrupted();
  } while (poll(&input, 1, kPatienceMilliseconds) <= 0);
  const ssize_t size = TEMP_FAILURE_RETRY(read(STDIN_FILENO, buffer.data(), buffer.size()));
  if (size < 0) FailErrno("cannot read the stream");
  return size;
}

int RunReceive(const Arguments& arguments) {
  if (isatty(STDIN_FILENO) != 0)
    FailUsage("the stream comes on standard input, from a pipe or a file");
  const std::string& volume = arguments.operands[0];
  RequireUnmountedFor("receiving", volume);
  CatchInterruptions();
  const SystemClock clock;
  Progress progress(clock);
  uint64_t received_bytes = 0;
  const SnapshotStatus snapshot = Filesystem::Receive(volume, [&](std::span<char> buffer) {
    const size_t size = ReadStandardInput(buffer);
    received_bytes += size;
    if (!arguments.Has("quiet"))
      progress.Show("receiving", received_bytes, 0, Progress::Unit::kBytes);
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
