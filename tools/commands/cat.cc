#include "base/units.h"
#include "tools/access/volume_path.h"
#include "tools/cli/text.h"
#include "tools/commands/command_table.h"

namespace epsfs::tools {
namespace {

int RunCat(const Arguments& arguments) {
  const Filesystem volume = OpenFilesystem(arguments, FileDevice::Access::kRead);
  const File file = RootFor(arguments, volume).OpenFile(arguments.operands[1]);
  std::vector<char> buffer(kMiB);
  for (uint64_t offset = 0, size = kMiB; size == kMiB; offset += size) {
    size = file.Read(offset, buffer);
    if (std::fwrite(buffer.data(), 1, size, stdout) != size) FlushOutput();
  }
  return 0;
}

}  // namespace

Command CatCommand() {
  return {.name = "cat",
          .summary = "Print a file of a volume that is not mounted",
          .operands = {"VOLUME", "PATH"},
          .options = {kSnapshotOption},
          .details = R"(PATH starts at the volume's root. Symlinks are followed within the volume.

Example:
  epsfs cat volume.img /etc/hostname
)",
          .run = RunCat};
}

}  // namespace epsfs::tools
