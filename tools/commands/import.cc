#include "tools/access/volume_path.h"
#include "tools/commands/command_table.h"
#include "tools/transfer/copy.h"

namespace epsfs::tools {
namespace {

int RunImport(const Arguments& arguments) {
  const std::string& volume = arguments.operands[0];
  if (arguments.Last("to") == "") FailUsage("--to needs a path");
  RequireUnmounted(volume, FileDevice::Access::kWrite);
  OpenVolumeDevice(volume, FileDevice::Access::kWrite);  // Report a bad VOLUME before a bad SOURCE.
  const std::unique_ptr<Source> source = OpenSource(arguments, arguments.operands[1]);
  Copy copy(arguments, "import");
  Import(arguments, *source, arguments.Last("to").value_or("/"), copy);
  return copy.Conclude(volume);
}

}  // namespace

Command ImportCommand() {
  return {.name = "import",
          .summary = "Copy a directory or an archive into a volume that is not mounted",
          .operands = {"VOLUME", "SOURCE"},
          .options = {{'\0', "to", "PATH", "the directory to fill, made if need be (/)"},
                      {'\0', "charset", "NAME", "the code page of a zip's names, such as CP866"},
                      kQuietOption,
                      kJsonOption},
          .details =
              R"(SOURCE is a directory, whose contents are copied; a zip archive; a tar or cpio
archive, also compressed with gzip, xz, zstd, bzip2, lz4, lzma, lzip or
compress; or - for standard input. Archives that are joined in one file, as in
an initramfs, are all read.

Owners (by number), modes, times, hard links, holes, special files, extended
attributes and ACLs are kept, whoever runs this. A file of the same name is
replaced. Nothing is written outside PATH: a leading / is dropped, and a member
that has .. in its path, or lies behind a symlink that leads outside, is
refused.

A file that cannot be copied is named, and the rest go on. After a full volume,
a truncated archive or Ctrl-C, the volume is clean and holds whole files only.

Exit codes: 0 everything was copied, 1 not everything, 2 wrong usage.

Examples:
  epsfs import volume.img linux.tar.xz --to /src
  epsfs import volume.img ~/photos --to /photos
  git archive HEAD | epsfs import volume.img -
)",
          .run = RunImport};
}

}  // namespace epsfs::tools
