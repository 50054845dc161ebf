#include <archive_entry.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "tools/access/volume_path.h"
#include "tools/cli/json.h"
#include "tools/cli/text.h"
#include "tools/commands/command_table.h"
#include "tools/transfer/archive/archive_entry.h"

namespace epsfs::tools {
namespace {

std::string_view NameOfType(uint32_t mode) {
  if (S_ISDIR(mode)) return "directory";
  if (S_ISLNK(mode)) return "symlink";
  if (S_ISFIFO(mode)) return "fifo";
  if (S_ISSOCK(mode)) return "socket";
  if (S_ISCHR(mode)) return "character_device";
  return S_ISBLK(mode) ? "block_device" : "file";
}

// Returns "drwxr-xr-x", say. libarchive adds an eleventh character for ACLs, which is dropped.
std::string FormatMode(uint32_t mode) {
  const ArchiveEntry entry = NewArchiveEntry();
  archive_entry_set_mode(entry.get(), mode);
  return {archive_entry_strmode(entry.get()), 10};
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
  entry.update({{"type", NameOfType(status.mode)},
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

  // Returns whether everything could be read.
  bool Run(const std::string& path, Handle top) {
    if (S_ISDIR(top.Status().mode)) {
      SurvivingDamage(path, [&] { Enter(Directory(std::move(top)), ""); });
    } else {
      Show(path, top);
    }
    while (!levels_.empty()) Step();
    if (json_) list_.End();
    return all_read_;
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
    SurvivingDamage(path, [&] {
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
      list_.Add(JsonEntry(path, file));
    } else {
      fmt::print("{}\n", detailed_ ? LongLine(path, file) : ForOutput(path));
    }
  }

  // Runs `work`. If that meets damage, reports the path, and lets the listing go on.
  void SurvivingDamage(const std::string& path, const std::function<void()>& work) {
    try {
      work();
    } catch (const std::system_error& error) {
      if (error.code() != std::errc::io_error) throw;
      Complain(program_, fmt::format("{}: {}", path, error.what()));
      all_read_ = false;
    }
  }

  const std::string program_;
  const bool json_;
  const bool detailed_;
  const bool recursive_;
  std::vector<Level> levels_;
  JsonList list_{"files"};
  bool all_read_ = true;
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
