// The loads that read and write the contents of files.
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <numeric>
#include <random>
#include <thread>

#include "bench/load/mounted.h"
#include "bench/load/processes.h"
#include "bench/load/table.h"

namespace epsfs::bench {
namespace {

std::string Noise(std::mt19937_64& random, size_t size_bytes) {
  std::vector<uint64_t> words(DivideUp(size_bytes, sizeof(uint64_t)));
  std::ranges::generate(words, std::ref(random));
  return {reinterpret_cast<const char*>(words.data()), size_bytes};
}

std::string NumberedFile(const std::string& root, uint64_t file, uint64_t width) {
  return root + "/" + PathOf(file / width) + "/" + NameOf(file % width);
}

// Reads random files of those that the load `create` made, until it has read `count` or `seconds`
// are up.
void Read(const std::string& root, const Settings& settings) {
  std::mt19937_64 random(1);
  const uint64_t width = settings["width"];
  const auto limit = static_cast<double>(settings["seconds"]);
  Stopwatch watch;
  for (uint64_t i = 0; i < settings["count"] && watch.Elapsed() < limit; ++i) {
    const uint64_t file = random() % settings["files"];
    const std::string path = NumberedFile(root, file, width);
    watch.Time([&] { ReadWholeFile(path); });
    std::this_thread::sleep_for(std::chrono::microseconds(settings["pause_us"]));
  }
  watch.Print(watch.Elapsed());
}

// Stats every `stride`-th file of those that the load `create` made, or with `read` reads the file.
// The processes take equal parts of that list, which `shuffle` first puts in a random order.
void Visit(const std::string& root, const Settings& settings) {
  std::vector<uint64_t> steps(DivideUp(settings["files"], settings["stride"]));
  std::iota(steps.begin(), steps.end(), 0);
  if (settings["shuffle"] != 0) std::ranges::shuffle(steps, std::mt19937_64(1));
  const uint64_t processes = settings["processes"];
  const bool read = settings["read"] != 0;
  TimeProcesses(processes, [&](uint64_t process, Stopwatch& watch) {
    const size_t end = steps.size() * (process + 1) / processes;
    for (size_t i = steps.size() * process / processes; i < end; ++i) {
      const std::string path = NumberedFile(root, steps[i] * settings["stride"], settings["width"]);
      watch.Time([&] {
        struct stat status{};
        if (read) {
          ReadWholeFile(path);
        } else if (stat(path.c_str(), &status) != 0) {
          FailErrno("cannot stat {}", path);
        }
      });
    }
  });
}

// Each process uses `count` random pages of `bytes` bytes in one file, or stops after `seconds`. It
// reads the page if `read`, and then writes it if `write`. It syncs at the end, and after every
// `group` pages unless that is 0.
void UsePages(const std::string& path, const Settings& settings) {
  const bool read = settings["read"] != 0;
  const bool write = settings["write"] != 0;
  const auto limit = static_cast<double>(settings["seconds"]);
  const uint64_t group = settings["group"];
  const uint64_t bytes = settings["bytes"];
  const uint64_t pages = std::filesystem::file_size(path) / bytes;
  if (pages == 0) Fail(EINVAL, "{} is smaller than a page", path);
  TimeProcesses(settings["processes"], [&](uint64_t process, Stopwatch& watch) {
    const FileDescriptor file = Open(AT_FDCWD, path, O_RDWR);
    std::seed_seq seeds{settings["seed"], process};
    std::mt19937_64 random(seeds);
    std::string page = Noise(random, bytes);
    const auto require_whole = [&](ssize_t moved) {
      if (moved < 0) FailErrno("cannot use a page of {}", path);
      if (moved != std::ssize(page)) Fail(EIO, "only part of a page of {} was used", path);
    };
    for (uint64_t done = 1; done <= settings["count"] && watch.Elapsed() < limit; ++done) {
      const auto offset = static_cast<off_t>(random() % pages * bytes);
      if (!read) page = Noise(random, bytes);
      watch.Time([&] {
        if (read) require_whole(pread(file.get(), page.data(), bytes, offset));
        ++page.front();
        if (write) require_whole(pwrite(file.get(), page.data(), bytes, offset));
        if (group != 0 && done % group == 0) Sync(file);
      });
    }
    if (write) Sync(file);
  });
}

// Appends `bytes` bytes to a file `count` times, with a pause between, and then syncs the file.
void Append(const std::string& path, const Settings& settings) {
  const FileDescriptor file = Open(AT_FDCWD, path, O_WRONLY | O_CREAT | O_APPEND);
  const std::chrono::microseconds pause(settings["pause_us"]);
  std::mt19937_64 random(1);
  Stopwatch watch;
  for (uint64_t i = 0; i < settings["count"]; ++i) {
    const std::string bytes = Noise(random, settings["bytes"]);
    watch.Time([&] { WriteAll(file, bytes); });
    std::this_thread::sleep_for(pause);
  }
  Sync(file);
  watch.Print(watch.Elapsed());
}

// Each process delivers `count` messages of 1 to 16 KiB to a Maildir of its own. A message is
// written in tmp/, synced, and moved to new/, which is then synced too.
void Deliver(const std::string& root, const Settings& settings) {
  TimeProcesses(settings["processes"], [&](uint64_t process, Stopwatch& watch) {
    const std::filesystem::path maildir = std::filesystem::path(root) / NameOf(process);
    for (const char* part : {"tmp", "new"}) std::filesystem::create_directories(maildir / part);
    const FileDescriptor inbox = Open(AT_FDCWD, maildir / "new", O_RDONLY);
    std::mt19937_64 random(process);
    for (uint64_t i = 0; i < settings["count"]; ++i) {
      const std::string message = Noise(random, kKiB + (random() % (15 * kKiB)));
      watch.Time([&] {
        Sync(WriteNewFile(AT_FDCWD, maildir / "tmp" / NameOf(i), message));
        Rename(maildir / "tmp" / NameOf(i), maildir / "new" / NameOf(i));
        Sync(inbox);
      });
    }
  });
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

}  // namespace

LoadTable DataLoads() {
  return {{"append", Append}, {"deliver", Deliver}, {"pages", UsePages},
          {"read", Read},     {"replace", Replace}, {"visit", Visit}};
}

}  // namespace epsfs::bench
