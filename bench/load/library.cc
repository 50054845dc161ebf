// bench-library VOLUME NAME=NUMBER...
//
// The load of `bench-load create`, through libepsfs instead of system calls.
#include <epsfs/epsfs.h>

#include "bench/load/load.h"

namespace epsfs::bench {
namespace {

class LibraryTarget {
 public:
  explicit LibraryTarget(const Filesystem& volume) : volume_(volume), root_(volume.Root()) {}

  Directory EnsureDirectory(const std::string& path) const {
    if (std::optional<Handle> found = root_.Find(path)) return Directory(std::move(*found));
    try {
      return root_.MakeDirectory(path);
    } catch (const std::system_error& error) {
      if (error.code() != std::errc::file_exists) throw;
      return root_.OpenDirectory(path);  // Another thread was first.
    }
  }

  static void WriteFile(const Directory& directory, const std::string& name,
                        std::string_view bytes) {
    directory.WriteFile(name, bytes);
  }

  void Sync() const { volume_.Sync(); }

 private:
  const Filesystem& volume_;
  Directory root_;
};

}  // namespace
}  // namespace epsfs::bench

int main(int argc, char** argv) {
  try {
    if (argc < 2) epsfs::Fail(EINVAL, "usage: bench-library VOLUME NAME=NUMBER...");
    const epsfs::Filesystem volume = epsfs::Filesystem::Open(argv[1]);
    CreateFiles(epsfs::bench::LibraryTarget(volume),
                epsfs::bench::Settings({argv + 2, argv + argc}));
    volume.Close();
    return 0;
  } catch (const std::exception& failure) {
    fmt::print(stderr, "bench-library: {}\n", failure.what());
    return 1;
  }
}
