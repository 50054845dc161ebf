// bench-load LOAD PATH NAME=NUMBER...
//
// The loads that neither fio nor a common program can make.
#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <filesystem>
#include <map>
#include <random>
#include <thread>

#include "base/error.h"
#include "base/file_descriptor.h"
#include "bench/load/load.h"

namespace epsfs::bench {
namespace {

FileDescriptor Open(int directory, const std::string& path, int flags) {
  FileDescriptor file(openat(directory, path.c_str(), flags | O_CLOEXEC, 0644));
  if (!file) FailErrno("cannot open {}", path);
  return file;
}

void WriteNewFile(int directory, const std::string& path, std::string_view bytes) {
  const FileDescriptor file = Open(directory, path, O_WRONLY | O_CREAT | O_EXCL);
  while (!bytes.empty()) {
    const ssize_t written = write(file.get(), bytes.data(), bytes.size());
    if (written < 0) FailErrno("cannot write {}", path);
    bytes.remove_prefix(written);
  }
}

std::string ReadWholeFile(const std::string& path) {
  const FileDescriptor file = Open(AT_FDCWD, path, O_RDONLY);
  struct stat status{};
  if (fstat(file.get(), &status) != 0) FailErrno("cannot stat {}", path);
  std::string bytes(status.st_size, '\0');
  const ssize_t count = read(file.get(), bytes.data(), bytes.size());
  if (count < 0) FailErrno("cannot read {}", path);
  if (count != status.st_size) Fail(EIO, "{} is shorter than its size", path);
  return bytes;
}

void Rename(const std::string& from, const std::string& to) {
  if (rename(from.c_str(), to.c_str()) != 0) FailErrno("cannot rename {}", from);
}

void SyncDirectory(const FileDescriptor& directory) {
  if (fsync(directory.get()) != 0) FailErrno("cannot sync a directory");
}

FileDescriptor OpenParent(const std::string& path) {
  return Open(AT_FDCWD, std::filesystem::path(path).parent_path(), O_RDONLY);
}

class MountedTarget {
 public:
  explicit MountedTarget(const std::string& root) : root_(Open(AT_FDCWD, root, O_RDONLY)) {}

  FileDescriptor EnsureDirectory(const std::string& path) const {
    if (mkdirat(root_.get(), path.c_str(), 0755) != 0 && errno != EEXIST) {
      FailErrno("cannot make {}", path);
    }
    return Open(root_.get(), path, O_PATH);
  }

  static void WriteFile(const FileDescriptor& directory, const std::string& name,
                        std::string_view bytes) {
    WriteNewFile(directory.get(), name, bytes);
  }

  // Not every kernel passes syncfs on to a FUSE daemon. All pass on an fsync.
  void Sync() const {
    if (syncfs(root_.get()) != 0) FailErrno("cannot sync the filesystem");
    SyncDirectory(root_);
  }

 private:
  FileDescriptor root_;
};

void Create(const std::string& root, const Settings& settings) {
  CreateFiles(MountedTarget(root), settings);
}

// Reads random files of those that Create made, until it has read `count` or `seconds` are up.
void Read(const std::string& root, const Settings& settings) {
  std::mt19937_64 random(1);
  const uint64_t width = settings["width"];
  const auto limit = static_cast<double>(settings["seconds"]);
  Stopwatch watch;
  for (uint64_t i = 0; i < settings["count"] && watch.Elapsed() < limit; ++i) {
    const uint64_t file = random() % settings["files"];
    const std::string path = root + "/" + PathOf(file / width) + "/" + NameOf(file % width);
    watch.Time([&] { ReadWholeFile(path); });
    std::this_thread::sleep_for(std::chrono::microseconds(settings["pause_us"]));
  }
  watch.Print(watch.Elapsed());
}

// Replaces `count` random files of a tree in each of `rounds` synced rounds, as an editor would.
// A file keeps its size and its lines, so that the tree stays comparable with its fresh self.
void Replace(const std::string& root, const Settings& settings) {
  std::vector<std::string> paths;
  for (const auto& entry : std::filesystem::recursive_directory_iterator(root)) {
    if (!entry.is_symlink() && entry.is_regular_file()) paths.push_back(entry.path());
  }
  if (paths.empty()) Fail(ENOENT, "{} holds no file", root);
  std::ranges::sort(paths);
  std::mt19937_64 random(1);
  Stopwatch watch;
  for (uint64_t round = 0; round < settings["rounds"]; ++round) {
    for (uint64_t i = 0; i < settings["count"]; ++i) {
      const std::string& path = paths[random() % paths.size()];
      watch.Time([&] {
        std::string text = ReadWholeFile(path);
        const size_t line_end = text.find('\n');
        if (line_end != std::string::npos) std::ranges::rotate(text, text.begin() + line_end + 1);
        WriteNewFile(AT_FDCWD, path + ".new~", text);
        Rename(path + ".new~", path);
      });
    }
    MountedTarget(root).Sync();
  }
  watch.Print(watch.Elapsed());
}

// Renames a file or directory there and back, `trips` times, and syncs its parent after each move.
void RenameAndSync(const std::string& path, const Settings& settings) {
  const FileDescriptor parent = OpenParent(path);
  std::string from = path;
  std::string to = path + ".moved";
  Stopwatch watch;
  for (uint64_t i = 0; i < 2 * settings["trips"]; ++i, from.swap(to)) {
    watch.Time([&] {
      Rename(from, to);
      SyncDirectory(parent);
    });
  }
  watch.Print(watch.Elapsed());
}

void UnlinkAndSync(const std::string& path, const Settings&) {
  const FileDescriptor parent = OpenParent(path);
  Stopwatch watch;
  watch.Time([&] {
    if (unlink(path.c_str()) != 0) FailErrno("cannot unlink {}", path);
    SyncDirectory(parent);
  });
  watch.Print(watch.Elapsed());
}

void RunLoad(std::span<char*> words) {
  const std::map<std::string_view, void (*)(const std::string&, const Settings&)> loads{
      {"create", Create},
      {"read", Read},
      {"replace", Replace},
      {"rename", RenameAndSync},
      {"unlink", UnlinkAndSync}};
  if (words.size() < 3 || !loads.contains(words[1])) {
    Fail(EINVAL, "usage: bench-load create|read|replace|rename|unlink PATH NAME=NUMBER...");
  }
  loads.at(words[1])(words[2], Settings(words.subspan(3)));
}

}  // namespace
}  // namespace epsfs::bench

int main(int argc, char** argv) {
  try {
    epsfs::bench::RunLoad({argv, argv + argc});
    return 0;
  } catch (const std::exception& failure) {
    fmt::print(stderr, "bench-load: {}\n", failure.what());
    return 1;
  }
}
