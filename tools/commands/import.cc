#include <fcntl.h>

#include <filesystem>

#include "tools/access/volume_path.h"
#include "tools/commands/command_table.h"
#include "tools/transfer/copy.h"
#include "tools/transfer/ends.h"

namespace epsfs::tools {
namespace {

Directory MakeDirectories(const Filesystem& volume, const std::filesystem::path& path) {
  Directory directory = volume.Root();
  for (const std::filesystem::path& name : path.relative_path()) {
    if (name.empty()) continue;
    directory = directory.Find(name.native()) ? directory.OpenDirectory(name.native())
                                              : directory.MakeDirectory(name.native());
  }
  return directory;
}

int RunImport(const Arguments& arguments) {
  const std::string& volume = arguments.operands[0];
  if (arguments.Last("to") == "") FailUsage("--to needs a path");
  RequireUnmounted(volume, FileDevice::Access::kWrite);
  OpenVolumeDevice(volume, FileDevice::Access::kWrite);  // Of two mistakes, this is the first.
  const std::unique_ptr<Source> source = OpenSource(arguments, arguments.operands[1]);
  Copy copy(arguments, "import");
  Import(arguments, *source, arguments.Last("to").value_or("/"), copy);
  return copy.Conclude(volume);
}

}  // namespace

std::unique_ptr<Source> OpenSource(const Arguments& arguments, const std::string& path) {
  const std::string charset = arguments.Last("charset").value_or("");
  if (path == "-") {
    if (isatty(STDIN_FILENO) != 0) FailUsage("will not read an archive from a terminal");
    return ArchiveSource(FileDescriptor(dup(STDIN_FILENO)), "standard input", charset);
  }
  FileDescriptor file(open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NOCTTY));
  struct stat status{};
  if (!file || fstat(file.get(), &status) != 0) FailErrno("cannot open {}", path);
  if (S_ISDIR(status.st_mode)) {
    if (!charset.empty()) Fail(EINVAL, "--charset is for zip archives, and {} is none", path);
    return FolderSource(path, arguments.operands[0]);
  }
  if (std::error_code error; std::filesystem::equivalent(path, arguments.operands[0], error)) {
    Fail(EINVAL, "{} is the volume itself", path);
  }
  return ArchiveSource(std::move(file), path, charset);
}

void Import(const Arguments& arguments, Source& source, const std::string& to, Copy& copy) {
  const Filesystem volume = OpenFilesystem(arguments, FileDevice::Access::kWrite);
  try {
    ThenClose(volume, [&] {
      copy.Run(source, *VolumeSink(MakeDirectories(volume, to), copy.shortfall()));
    });
  } catch (const std::system_error& error) {
    if (error.code() != std::errc::no_space_on_device) throw;
    Fail(ENOSPC, "{}; the files before that are kept, and 'epsfs resize' makes more room",
         error.what());
  }
}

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
