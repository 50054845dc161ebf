#include <dirent.h>
#include <fcntl.h>
#include <linux/limits.h>
#include <sys/xattr.h>

#include <algorithm>

#include "base/error.h"
#include "tools/transfer/ends.h"
#include "tools/transfer/host.h"
#include "tools/transfer/tree_source.h"

namespace epsfs::tools {
namespace {

FileStatus StatusOf(const struct stat& status) {
  const auto time = [](timespec at) {
    return FileTime{at.tv_sec, static_cast<uint32_t>(at.tv_nsec)};
  };
  return {.inode = status.st_ino,
          .mode = status.st_mode,
          .links = static_cast<uint32_t>(status.st_nlink),
          .uid = status.st_uid,
          .gid = status.st_gid,
          .device = status.st_rdev,
          .size_bytes = static_cast<uint64_t>(status.st_size),
          .allocated_bytes = static_cast<uint64_t>(status.st_blocks) * S_BLKSIZE,
          .accessed = time(status.st_atim),
          .modified = time(status.st_mtim)};
}

// `call` is listxattr(2) or getxattr(2), given memory and its size.
std::string FetchXattr(const auto& call) {
  ssize_t size = call(nullptr, 0);
  if (size < 0 && errno == EOPNOTSUPP) return "";
  std::string bytes(std::max<ssize_t>(size, 0), '\0');
  if (size > 0) size = call(bytes.data(), bytes.size());
  if (size < 0) FailErrno("cannot read its extended attributes");
  bytes.resize(size);
  return bytes;
}

class FolderNode final : public TreeNode {
 public:
  FolderNode(int parent, std::string name, const struct stat& status, std::string volume)
      : TreeNode(StatusOf(status), status.st_dev),
        parent_(parent),
        name_(std::move(name)),
        volume_(std::move(volume)) {}

  std::vector<Xattr> Xattrs() override {
    // Special files are not opened, since opening a device can have side effects.
    const bool opens = S_ISREG(status().mode) || S_ISDIR(status().mode);
    const int file = opens ? Opened() : -1;
    const std::string path = opens ? "" : PathThrough(parent_, name_);
    const std::string names = FetchXattr([&](char* out, size_t size) {
      return opens ? flistxattr(file, out, size) : llistxattr(path.c_str(), out, size);
    });
    std::vector<Xattr> xattrs;
    for (size_t at = 0; at < names.size(); at += xattrs.back().name.size() + 1) {
      const char* name = &names[at];
      xattrs.push_back({name, FetchXattr([&](char* out, size_t size) {
                          return opens ? fgetxattr(file, name, out, size)
                                       : lgetxattr(path.c_str(), name, out, size);
                        })});
    }
    return xattrs;
  }

  std::string Target() override {
    std::string target(PATH_MAX, '\0');
    const ssize_t size = readlinkat(parent_, name_.c_str(), target.data(), target.size());
    if (size < 0) FailErrno("cannot read it");
    return target.substr(0, size);
  }

  std::vector<std::string> SortedNames() override {
    const std::unique_ptr<DIR, int (*)(DIR*)> listing(fdopendir(dup(Opened())), closedir);
    if (!listing) FailErrno("cannot list it");
    rewinddir(listing.get());
    std::vector<std::string> names;
    errno = 0;
    for (const dirent* entry = nullptr; (entry = readdir(listing.get())) != nullptr; errno = 0) {
      const std::string_view name = entry->d_name;
      if (name != "." && name != "..") names.emplace_back(name);
    }
    if (errno != 0) FailErrno("cannot list it");
    std::ranges::sort(names);
    return names;
  }

  std::unique_ptr<TreeNode> Child(const std::string& name) override {
    struct stat status{};
    if (fstatat(Opened(), name.c_str(), &status, AT_SYMLINK_NOFOLLOW) != 0) {
      FailErrno("cannot examine it");
    }
    // mkfs makes the image only after it has made this source.
    if (!volume_.empty()) image_ = HostFileAt(std::exchange(volume_, ""));
    if (S_ISREG(status.st_mode) && HostFile::Of(status) == image_) return nullptr;
    auto child = std::make_unique<FolderNode>(Opened(), name, status, "");
    child->image_ = image_;
    return child;
  }

  size_t Read(uint64_t offset, std::span<char> out) override {
    const ssize_t size = pread(Opened(), out.data(), out.size(), static_cast<off_t>(offset));
    if (size < 0) FailErrno("cannot read it");
    return size;
  }
  std::optional<uint64_t> FindData(uint64_t offset) override { return Seek(offset, SEEK_DATA); }
  std::optional<uint64_t> FindHole(uint64_t offset) override { return Seek(offset, SEEK_HOLE); }

  // Returns the file's descriptor, or -1 with errno set.
  int TryOpen() {
    const int flags =
        O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY | (parent_ == AT_FDCWD ? 0 : O_NOFOLLOW);
    // Only a file's owner may use O_NOATIME, so a failure is tried again without that flag.
    if (!file_) file_ = FileDescriptor(openat(parent_, name_.c_str(), flags | O_NOATIME));
    if (!file_) file_ = FileDescriptor(openat(parent_, name_.c_str(), flags));
    return file_.get();
  }

 private:
  int Opened() {
    if (TryOpen() < 0) FailErrno("cannot open it");
    return file_.get();
  }

  std::optional<uint64_t> Seek(uint64_t offset, int target) {
    const off_t found = lseek(Opened(), static_cast<off_t>(offset), target);
    if (found >= 0) return found;
    if (errno != ENXIO) FailErrno("cannot find its holes");
    return std::nullopt;
  }

  const int parent_;
  const std::string name_;
  std::string volume_;  // The image's path, until `image_` has been looked up.
  HostFile image_;
  FileDescriptor file_;
};

}  // namespace

std::unique_ptr<Source> FolderSource(const std::string& path, const std::string& volume) {
  AllowDeepTrees();
  struct stat status{};
  if (stat(path.c_str(), &status) != 0) FailErrno("cannot open {}", path);
  auto top = std::make_unique<FolderNode>(AT_FDCWD, path, status, volume);
  if (top->TryOpen() < 0) FailErrno("cannot open {}", path);
  return TreeSource(std::move(top), ".");
}

}  // namespace epsfs::tools
