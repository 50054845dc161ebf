#include "tools/transfer/copy.h"

#include <fcntl.h>

#include <filesystem>

#include "tools/access/volume_path.h"
#include "tools/cli/interruption.h"
#include "tools/cli/text.h"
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

}  // namespace

Copy::Copy(const Arguments& arguments, std::string verb)
    : arguments_(arguments), verb_(std::move(verb)) {
  CatchInterruptions();
}

Shortfall Copy::shortfall() {
  return [this](std::string_view path, std::string_view reason) {
    // A reason often starts with the file's path or name, which would then be printed twice.
    for (const std::string_view subject : {path, path.substr(path.rfind('/') + 1)}) {
      const std::string prefix = fmt::format("{}: ", subject);
      if (reason.starts_with(prefix)) reason.remove_prefix(prefix.size());
    }
    ++shortfalls_;
    progress_.Clear();
    Complain(arguments_.program, fmt::format("{}: {}", path, reason));
    if (!arguments_.Has("json")) return;
    Json& file = incomplete_files_.emplace_back();
    SetName(file, "path", path);
    file["reason"] = Printable(reason);
  };
}

Warning Copy::warning() {
  return [this](const std::string& sentence) {
    if (!warnings_.insert(Printable(sentence)).second) return;
    progress_.Clear();
    Complain(arguments_.program, "warning: " + sentence);
  };
}

void Copy::Run(Source& source, Sink& sink) {
  const uint64_t total_bytes =
      progress_.enabled() ? source.Measure([&] { progress_.Show("counting files", 0, 0); }) : 0;
  totals_ = Transfer(source, sink, shortfall(), warning(),
                     [&](uint64_t bytes) { progress_.Show(verb_ + "ing", bytes, total_bytes); });
}

int Copy::Conclude(const std::string& subject, Json result) {
  progress_.Clear();
  if (arguments_.Has("json")) {
    result.update({{"copied_files", totals_.files},
                   {"copied_bytes", totals_.bytes},
                   {"incomplete_files", incomplete_files_},
                   {"warnings", warnings_}});
    fmt::print("{}\n", Dump(result));
  } else if (!arguments_.Has("quiet") && subject != "-") {
    fmt::print("{}: {}ed {}, {}, in {:.1f} s\n", Printable(subject), verb_,
               Count(totals_.files, "file"), FormatSize(totals_.bytes),
               std::chrono::duration<double>(clock_.Now() - began_).count());
  }
  if (shortfalls_ == 0) return 0;
  FlushOutput();
  Complain(arguments_.program, fmt::format("the {} is incomplete: see the {} above", verb_,
                                           Count(shortfalls_, "problem")));
  return 1;
}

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

}  // namespace epsfs::tools
