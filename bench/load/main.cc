// bench-load LOAD PATH NAME=NUMBER...
//
// The loads that neither fio nor a common program can make. Each prints, as JSON, the seconds until
// its changes were durable, and the latencies of its operations.
#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <filesystem>
#include <future>
#include <map>
#include <random>
#include <thread>

#include "base/error.h"
#include "base/file_descriptor.h"
#include "base/units.h"
#include "bench/load/latencies.h"

namespace epsfs::bench {
namespace {

constexpr uint64_t kFanOut = 128;

class Settings {
 public:
  explicit Settings(std::span<char*> words) {
    for (const std::string word : words) {
      const size_t equals = word.find('=');
      if (equals == std::string::npos) Fail(EINVAL, "{} is not NAME=NUMBER", word);
      numbers_[word.substr(0, equals)] = std::stoull(word.substr(equals + 1));
    }
  }

  uint64_t operator[](const std::string& name) const {
    const auto found = numbers_.find(name);
    if (found == numbers_.end()) Fail(EINVAL, "{}= is missing", name);
    return found->second;
  }

 private:
  std::map<std::string, uint64_t> numbers_;
};

// Times a load from its construction. Each thread has a copy.
class Stopwatch {
 public:
  double Elapsed() const {
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start_).count();
  }

  void Time(const auto& operation) {
    const double begin = Elapsed();
    operation();
    const double end = Elapsed();
    samples_.push_back({.end = end, .latency = end - begin});
  }

  void Add(const Stopwatch& other) {
    samples_.insert(samples_.end(), other.samples_.begin(), other.samples_.end());
  }

  void Print(double seconds) {
    constexpr size_t kWindows = 150;
    if (samples_.empty()) Fail(EINVAL, "there was nothing to do");
    std::string timeline;
    for (const Window& window : Timeline(samples_, kWindows)) {
      timeline += fmt::format("{}[{},{},{}]", timeline.empty() ? "" : ",", window.end,
                              window.finished, window.worst);
    }
    fmt::print(R"({{"seconds":{},"operations":{},"median":{},"p99":{},"p999":{},"worst":{},)"
               R"("timeline":[{}]}})"
               "\n",
               seconds, samples_.size(), Percentile(samples_, 500), Percentile(samples_, 990),
               Percentile(samples_, 999), Percentile(samples_, 1000), timeline);
  }

 private:
  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
  std::vector<Sample> samples_;
};

FileDescriptor Open(const std::string& path, int flags) {
  FileDescriptor file(open(path.c_str(), flags | O_CLOEXEC, 0644));
  if (!file) FailErrno("cannot open {}", path);
  return file;
}

void WriteNewFile(const std::string& path, std::string_view bytes) {
  const FileDescriptor file = Open(path, O_WRONLY | O_CREAT | O_EXCL);
  while (!bytes.empty()) {
    const ssize_t written = write(file.get(), bytes.data(), bytes.size());
    if (written < 0) FailErrno("cannot write {}", path);
    bytes.remove_prefix(written);
  }
}

std::string ReadWholeFile(const std::string& path) {
  const FileDescriptor file = Open(path, O_RDONLY);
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

void Sync(const FileDescriptor& directory) {
  if (fsync(directory.get()) != 0) FailErrno("cannot sync a directory");
}

// Not every kernel passes syncfs on to a FUSE daemon. All pass on an fsync.
void SyncFilesystem(const std::string& path) {
  const FileDescriptor directory = Open(path, O_RDONLY);
  if (syncfs(directory.get()) != 0) FailErrno("cannot sync {}", path);
  Sync(directory);
}

FileDescriptor OpenParent(const std::string& path) {
  return Open(std::filesystem::path(path).parent_path(), O_RDONLY);
}

// Files are numbered, and lie `width` to a directory, two levels down.
std::string BranchOf(const std::string& root, uint64_t leaf) {
  return fmt::format("{}/{:03}", root, leaf / kFanOut);
}
std::string LeafOf(const std::string& root, uint64_t leaf) {
  return fmt::format("{}/{:03}", BranchOf(root, leaf), leaf % kFanOut);
}

void EnsureDirectory(const std::string& path) {
  if (mkdir(path.c_str(), 0755) != 0 && errno != EEXIST) FailErrno("cannot make {}", path);
}

// One thread's share of Create: every `threads`-th directory.
Stopwatch CreateShare(const std::string& root, const Settings& settings, uint64_t thread,
                      Stopwatch watch) {
  const uint64_t files = settings["files"];
  const uint64_t width = settings["width"];
  const uint64_t first = settings["first"];
  std::mt19937_64 random(thread);
  std::vector<uint64_t> noise(DivideUp(settings["bytes"], sizeof(uint64_t)));
  const std::string_view bytes(reinterpret_cast<const char*>(noise.data()), settings["bytes"]);
  for (uint64_t leaf = thread; leaf * width < files; leaf += settings["threads"]) {
    const std::string directory = LeafOf(root, leaf);
    for (uint64_t i = 0; i < std::min(width, files - (leaf * width)); ++i) {
      std::ranges::generate(noise, std::ref(random));
      watch.Time([&] {
        if (i == 0) {
          EnsureDirectory(BranchOf(root, leaf));
          EnsureDirectory(directory);
        }
        WriteNewFile(fmt::format("{}/{:03}", directory, first + i), bytes);
      });
    }
  }
  return watch;
}

// Makes `files` files of `bytes` random bytes. Names within a directory count from `first`.
void Create(const std::string& root, const Settings& settings) {
  Stopwatch watch;
  std::vector<std::future<Stopwatch>> shares;
  for (uint64_t thread = 0; thread < settings["threads"]; ++thread) {
    shares.push_back(std::async(std::launch::async, CreateShare, root, settings, thread, watch));
  }
  for (const std::future<Stopwatch>& share : shares) share.wait();
  SyncFilesystem(root);
  const double seconds = watch.Elapsed();
  for (std::future<Stopwatch>& share : shares) watch.Add(share.get());
  watch.Print(seconds);
}

// Reads random files of those that Create made, until it has read `count` or `seconds` are up.
void Read(const std::string& root, const Settings& settings) {
  std::mt19937_64 random(1);
  const uint64_t width = settings["width"];
  const auto limit = static_cast<double>(settings["seconds"]);
  Stopwatch watch;
  for (uint64_t i = 0; i < settings["count"] && watch.Elapsed() < limit; ++i) {
    const uint64_t file = random() % settings["files"];
    const std::string path = fmt::format("{}/{:03}", LeafOf(root, file / width), file % width);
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
        WriteNewFile(path + ".new~", text);
        Rename(path + ".new~", path);
      });
    }
    SyncFilesystem(root);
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
      Sync(parent);
    });
  }
  watch.Print(watch.Elapsed());
}

void UnlinkAndSync(const std::string& path, const Settings&) {
  const FileDescriptor parent = OpenParent(path);
  Stopwatch watch;
  watch.Time([&] {
    if (unlink(path.c_str()) != 0) FailErrno("cannot unlink {}", path);
    Sync(parent);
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
