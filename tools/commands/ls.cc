#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <array>
#include <ctime>

#include "tools/access/volume_path.h"
#include "tools/cli/json.h"
#include "tools/cli/text.h"
#include "tools/commands/command_table.h"

namespace epsfs::tools {
namespace {

struct TypeName {
  uint32_t type;
  char letter;
  const char* word;
};

TypeName NameOfType(uint32_t mode) {
  for (const TypeName& name : {TypeName{S_IFDIR, 'd', "directory"},
                               {S_IFLNK, 'l', "symlink"},
                               {S_IFIFO, 'p', "fifo"},
                               {S_IFSOCK, 's', "socket"},
                               {S_IFCHR, 'c', "character_device"},
                               {S_IFBLK, 'b', "block_device"}}) {
    if (name.type == (mode & S_IFMT)) return name;
  }
  return {S_IFREG, '-', "file"};
}

std::string FormatMode(uint32_t mode) {
  std::string text = NameOfType(mode).letter + std::string("rwxrwxrwx");
  for (unsigned bit = 0; bit < 9; ++bit) {
    if ((mode & (1U << bit)) == 0) text[9 - bit] = '-';
  }
  for (const auto& [bit, at, letters] :
       {std::tuple{S_ISUID, 3, "sS"}, {S_ISGID, 6, "sS"}, {S_ISVTX, 9, "tT"}}) {
    if ((mode & bit) != 0) text[at] = letters[text[at] == 'x' ? 0 : 1];
  }
  return text;
}

bool IsDevice(const FileStatus& status) { return S_ISCHR(status.mode) || S_ISBLK(status.mode); }

std::string LongLine(const std::string& path, const Handle& file) {
  const FileStatus status = file.Status();
  return fmt::format("{} {:2} {:5} {:5} {:>11} {} {}{}", FormatMode(status.mode), status.links,
                     status.uid, status.gid,
                     IsDevice(status)
                         ? fmt::format("{}, {}", major(status.device), minor(status.device))
                         : std::to_string(status.size_bytes),
                     FormatTime(status.modified.seconds), ForOutput(path),
                     S_ISLNK(status.mode) ? " -> " + ForOutput(file.ReadSymlink()) : "");
}

Json JsonEntry(const std::string& path, const Handle& file) {
  const FileStatus status = file.Status();
  Json entry;
  SetName(entry, "path", path);
  entry.update({{"type", NameOfType(status.mode).word},
                {"permissions", fmt::format("{:04o}", status.mode & ALLPERMS)},
                {"inode", status.inode},
                {"links", status.links},
                {"uid", status.uid},
                {"gid", status.gid},
                {"size_bytes", status.size_bytes},
                {"modified_seconds", status.modified.seconds},
                {"modified_nanoseconds", status.modified.nanoseconds}});
  if (S_ISLNK(status.mode)) SetName(entry, "target", file.ReadSymlink());
  if (IsDevice(status)) {
    entry.update({{"major", major(status.device)}, {"minor", minor(status.device)}});
  }
  return entry;
}

class Lister {
 public:
  explicit Lister(const Arguments& arguments)
      : program_(arguments.program),
        json_(arguments.Has("json")),
        detailed_(json_ || arguments.Has("long")),
        recursive_(arguments.Has("recursive")) {}

  // Returns whether all could be read.
  bool Run(const std::string& path, Handle top) {
    if (json_) fmt::print("{{\"files\":[");
    if (S_ISDIR(top.Status().mode)) {
      Trying(path, [&] { Enter(Directory(std::move(top)), ""); });
    } else {
      Show(path, top);
    }
    while (!levels_.empty()) Step();
    if (json_) fmt::print("]}}\n");
    return whole_;
  }

 private:
  struct Level {
    Directory directory;
    std::string prefix;
    std::vector<ListedName> names;
    size_t next = 0;
  };

  void Enter(Directory directory, std::string prefix) {
    std::vector<ListedName> names = directory.List();
    levels_.push_back({std::move(directory), std::move(prefix), std::move(names)});
  }

  void Step() {
    Level& level = levels_.back();
    if (level.next == level.names.size()) return levels_.pop_back();
    const ListedName& listed = level.names[level.next++];
    const std::string path = level.prefix + listed.name;
    Trying(path, [&] {
      if (detailed_) {
        Show(path, level.directory.Find(listed.name).value());
      } else {
        fmt::print("{}\n", ForOutput(path));
      }
      if (recursive_ && S_ISDIR(listed.type)) {
        Enter(level.directory.OpenDirectory(listed.name), path + '/');
      }
    });
  }

  void Show(const std::string& path, const Handle& file) {
    if (json_) {
      const std::string entry = Dump(JsonEntry(path, file));
      fmt::print("{}{}", std::exchange(separator_, ","), entry);
    } else {
      fmt::print("{}\n", detailed_ ? LongLine(path, file) : ForOutput(path));
    }
  }

  // Damage costs only what it has hit.
  void Trying(const std::string& path, const std::function<void()>& work) {
    try {
      work();
    } catch (const std::system_error& error) {
      if (error.code() != std::errc::io_error) throw;
      Complain(program_, fmt::format("{}: {}", path, error.what()));
      whole_ = false;
    }
  }

  const std::string program_;
  const bool json_;
  const bool detailed_;
  const bool recursive_;
  std::vector<Level> levels_;
  const char* separator_ = "";
  bool whole_ = true;
};

int RunLs(const Arguments& arguments) {
  const std::string path = arguments.operands.size() > 1 ? arguments.operands[1] : "/";
  const Filesystem volume = OpenFilesystem(arguments, FileDevice::Access::kRead);
  return Lister(arguments).Run(path, FindInVolume(RootFor(arguments, volume), path)) ? 0 : 1;
}

}  // namespace

Command LsCommand() {
  return {.name = "ls",
          .summary = "List files in a volume that is not mounted",
          .operands = {"VOLUME", "[PATH]"},
          .options = {{'l', "long", "", "with mode, links, owner, group, size and time"},
                      {'R', "recursive", "", "with everything below, by its path"},
                      {'a', "all", "", "ignored: hidden files are always listed"},
                      kSnapshotOption,
                      kJsonOption},
          .details =
              R"(PATH starts at the volume's root, which is the default. Names come in byte
order. On a terminal, bytes that cannot be shown are written as \xNN.

Examples:
  epsfs ls volume.img
  epsfs ls -lR volume.img /etc
)",
          .run = RunLs};
}

}  // namespace epsfs::tools
