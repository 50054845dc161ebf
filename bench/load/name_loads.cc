// The loads that make, find, list, change and remove names.
#include <fcntl.h>
#include <sys/stat.h>

#include <csignal>
#include <filesystem>
#include <random>

#include "bench/load/mounted.h"
#include "bench/load/table.h"

namespace epsfs::bench {
namespace {

std::string RandomName(std::mt19937_64& random) { return fmt::format("{:016x}", random()); }

void Create(const std::string& root, const Settings& settings) {
  CreateFiles(MountedTarget(root), settings);
}

// Makes `count` empty files with random names in one directory.
void Scatter(const std::string& path, const Settings& settings) {
  const FileDescriptor directory = Open(AT_FDCWD, path, O_RDONLY);
  std::mt19937_64 random(settings["seed"]);
  Stopwatch watch;
  for (uint64_t i = 0; i < settings["count"]; ++i) {
    watch.Time([&] { WriteNewFile(directory.get(), RandomName(random), ""); });
  }
  MountedTarget(path).Sync();
  watch.Print(watch.Elapsed());
}

// Passes `count` files with random names through an empty directory, one at a time. With `list`, it
// lists the directory while each file is there, and times only that. The kernel cannot answer such
// a listing from its cache, since the directory has just changed.
void Spool(const std::string& path, const Settings& settings) {
  const FileDescriptor directory = Open(AT_FDCWD, path, O_RDONLY);
  const auto list = [&] {
    if (std::distance(std::filesystem::directory_iterator(path), {}) != 1) {
      Fail(EIO, "{} does not list exactly one file", path);
    }
  };
  std::mt19937_64 random(settings["seed"]);
  Stopwatch watch;
  for (uint64_t i = 0; i < settings["count"]; ++i) {
    const std::string name = RandomName(random);
    if (settings["list"] != 0) {
      WriteNewFile(directory.get(), name, "");
      watch.Time(list);
    } else {
      watch.Time([&] { WriteNewFile(directory.get(), name, ""); });
    }
    Unlink(directory.get(), name);
  }
  watch.Print(watch.Elapsed());
}

// Looks up a missing name every millisecond, until SIGTERM comes. Each name is new, so the kernel
// has to ask the filesystem. The file `ready` in the directory shows that the lookups have begun.
void Probe(const std::string& path, const Settings&) {
  sigset_t stop;
  sigemptyset(&stop);
  sigaddset(&stop, SIGTERM);
  pthread_sigmask(SIG_BLOCK, &stop, nullptr);
  const FileDescriptor directory = Open(AT_FDCWD, path, O_RDONLY);
  WriteNewFile(directory.get(), "ready", "");
  constexpr timespec kPause{.tv_nsec = 1'000'000};
  Stopwatch watch;
  for (uint64_t i = 0; i == 0 || sigtimedwait(&stop, nullptr, &kPause) < 0; ++i) {
    watch.Time([&] {
      struct stat status{};
      if (fstatat(directory.get(), NameOf(i).c_str(), &status, 0) == 0 || errno != ENOENT) {
        Fail(EIO, "a lookup in {} did not end with ENOENT", path);
      }
    });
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
    Unlink(AT_FDCWD, path);
    Sync(parent);
  });
  watch.Print(watch.Elapsed());
}

}  // namespace

LoadTable NameLoads() {
  return {{"create", Create},   {"probe", Probe}, {"rename", RenameAndSync},
          {"scatter", Scatter}, {"spool", Spool}, {"unlink", UnlinkAndSync}};
}

}  // namespace epsfs::bench
