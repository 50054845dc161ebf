#include <boost/algorithm/string/case_conv.hpp>
#include <filesystem>

#include "tools/access/volume_path.h"
#include "tools/commands/command_table.h"
#include "tools/transfer/copy.h"
#include "tools/transfer/ends.h"

namespace epsfs::tools {
namespace {

// Whoever names DEST "backup.7z" expects an archive, and would be surprised by a directory.
void RefuseOtherArchives(const std::filesystem::path& path) {
  const std::string extension = boost::to_lower_copy(path.extension().native());
  for (const char* ending :
       {".7z", ".br", ".bz2", ".cab", ".gz", ".img", ".iso", ".lz", ".lz4", ".lzma", ".lzo", ".rar",
        ".sqfs", ".squashfs", ".tlz", ".xz", ".z", ".zst", ".zstd"}) {
    if (extension != ending) continue;
    FailUsage("cannot write '{}' files; end DEST in .tar.gz or the like, or in / for a directory",
              ending);
  }
}

int RunExport(const Arguments& arguments) {
  const std::string& path = arguments.operands[1];
  if (path == "-" && arguments.Has("json")) FailUsage("--json and - cannot share standard output");
  std::error_code error;
  const bool exists_as_directory = path != "-" && std::filesystem::is_directory(path, error);
  const bool archive = !exists_as_directory && IsArchiveName(path);
  if (!archive && !exists_as_directory) RefuseOtherArchives(path);
  const Filesystem volume = OpenFilesystem(arguments, FileDevice::Access::kRead);
  const std::string from = arguments.Last("from").value_or("/");
  const std::unique_ptr<Source> source = VolumeSource(
      FindInVolume(RootFor(arguments, volume), from), from.substr(from.rfind('/') + 1));

  Copy copy(arguments, "export");
  const Destination destination{path, arguments.Has("force"), arguments.operands[0],
                                copy.shortfall(), copy.warning()};
  copy.Run(*source, *(archive ? ArchiveSink(destination) : FolderSink(destination)));
  return copy.Conclude(path);
}

}  // namespace

Command ExportCommand() {
  return {.name = "export",
          .summary = "Copy an unmounted volume's files to a directory or an archive",
          .operands = {"VOLUME", "DEST"},
          .options = {{'\0', "from", "PATH", "the directory, or the one file, to copy (/)"},
                      {'f', "force", "", "replace an archive, or add to a directory in use"},
                      kSnapshotOption,
                      kQuietOption,
                      kJsonOption},
          .details =
              R"(DEST is an archive if it ends in .tar or .cpio, either with .gz, .xz, .zst, .bz2
or .lz4 after it, or in .tgz, .txz, .tzst, .tbz2 or .zip, in small letters or
capitals; a tar stream on standard output if it is -; and otherwise a
directory, which is made if need be.

A directory or a tar archive keeps owners, modes, times, hard links, holes,
special files, extended attributes and ACLs. In a directory, an ordinary user
becomes the owner, and gets no device nodes. No symlink in DEST is followed.

A file that cannot be copied is named, and the rest go on. A damaged file ends
an export to an archive, so rescue a damaged volume to a directory.

Exit codes: 0 everything was copied, 1 not everything, 2 wrong usage.

Examples:
  epsfs export volume.img backup.tar.zst
  epsfs export volume.img restored --from /home/ada
  epsfs export volume.img - | tar tv
)",
          .run = RunExport};
}

}  // namespace epsfs::tools
