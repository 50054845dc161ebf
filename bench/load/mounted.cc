#include "bench/load/mounted.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <filesystem>

#include "base/error.h"

namespace epsfs::bench {

FileDescriptor Open(int directory, const std::string& path, int flags) {
  FileDescriptor file(openat(directory, path.c_str(), flags | O_CLOEXEC, 0644));
  if (!file) FailErrno("cannot open {}", path);
  return file;
}

FileDescriptor OpenParent(const std::string& path) {
  return Open(AT_FDCWD, std::filesystem::path(path).parent_path(), O_RDONLY);
}

void WriteAll(const FileDescriptor& file, std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t written = write(file.get(), bytes.data(), bytes.size());
    if (written < 0) FailErrno("cannot write a file");
    bytes.remove_prefix(written);
  }
}

FileDescriptor WriteNewFile(int directory, const std::string& path, std::string_view bytes) {
  FileDescriptor file = Open(directory, path, O_WRONLY | O_CREAT | O_EXCL);
  WriteAll(file, bytes);
  return file;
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

void Unlink(int directory, const std::string& path) {
  if (unlinkat(directory, path.c_str(), 0) != 0) FailErrno("cannot unlink {}", path);
}

void Sync(const FileDescriptor& file) {
  if (fsync(file.get()) != 0) FailErrno("cannot sync a file or directory");
}

MountedTarget::MountedTarget(const std::string& root) : root_(Open(AT_FDCWD, root, O_RDONLY)) {}

FileDescriptor MountedTarget::EnsureDirectory(const std::string& path) const {
  if (mkdirat(root_.get(), path.c_str(), 0755) != 0 && errno != EEXIST) {
    FailErrno("cannot make {}", path);
  }
  return Open(root_.get(), path, O_PATH);
}

void MountedTarget::WriteFile(const FileDescriptor& directory, const std::string& name,
                              std::string_view bytes) {
  WriteNewFile(directory.get(), name, bytes);
}

// Not every kernel passes syncfs on to a FUSE daemon. All pass on an fsync.
void MountedTarget::Sync() const {
  if (syncfs(root_.get()) != 0) FailErrno("cannot sync the filesystem");
  bench::Sync(root_);
}

}  // namespace epsfs::bench
