// Writes members into a directory of the host. Every system call names one entry of an open
// directory and follows no symlink, so that nothing outside the destination is changed.
#include <fcntl.h>
#include <sys/xattr.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <filesystem>
#include <utility>

#include "base/error.h"
#include "fs/acl.h"
#include "tools/transfer/ends.h"
#include "tools/transfer/host.h"

namespace epsfs::tools {
namespace {

FileDescriptor OpenSubdirectory(int parent, const std::string& name, int access) {
  FileDescriptor directory(
      openat(parent, name.c_str(), access | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC));
  if (!directory) FailErrno("cannot open the directory '{}'", name);
  return directory;
}

class FolderWriter final : public Sink {
 public:
  explicit FolderWriter(const Destination& destination)
      : destination_(destination), image_(HostFileAt(destination.volume)) {
    const std::string& path = destination.path;
    if (mkdir(path.c_str(), ACCESSPERMS) != 0 && errno != EEXIST) FailErrno("cannot make {}", path);
    FileDescriptor top(open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (!top) FailErrno("cannot open {}", path);
    if (access(path.c_str(), W_OK) != 0) FailErrno("cannot write to {}", path);
    was_empty_ = std::filesystem::is_empty(path);
    if (!was_empty_ && !destination.overwrite) {
      Fail(EEXIST, "{} is not empty; -f adds to it, and replaces files of the same name", path);
    }
    may_inherit_acls_ =
        !was_empty_ || fgetxattr(top.get(), std::string(kDefaultAclName).c_str(), nullptr, 0) > 0;
    levels_.push_back({std::move(top)});
  }

  void Begin(const Member& member) override {
    member_ = &member;
    if (member.path == ".") {
      if (was_empty_) levels_.front().member = member;
      return;
    }
    const size_t depth = std::ranges::count(member.path, '/') + 1;
    while (levels_.size() > depth) LeaveDirectory();
    if (levels_.size() < depth) Fail(ENOENT, "its directory could not be made");
    name_ = member.path.substr(member.path.rfind('/') + 1);
    if (!Make()) {
      if (errno != EEXIST) FailErrno("cannot make it");
      if (RemoveExisting() && !Make()) FailErrno("cannot make it");
    }
    if (S_ISDIR(member.type))
      levels_.push_back({OpenSubdirectory(here(), name_, O_RDONLY), member});
  }

  void Write(uint64_t offset, std::string_view bytes) override {
    while (!bytes.empty()) {
      const ssize_t done =
          pwrite(file_.get(), bytes.data(), bytes.size(), static_cast<off_t>(offset));
      if (done < 0) FailErrno("cannot write {}", member_->path);
      offset += done;
      bytes.remove_prefix(done);
    }
  }

  void End() override {
    if (S_ISDIR(member_->type) || !member_->first_path.empty()) return;
    const std::vector<ByteRange>& data = member_->data;
    const uint64_t end = data.empty() ? 0 : data.back().offset + data.back().length_bytes;
    if (end < member_->size_bytes &&
        ftruncate(file_.get(), static_cast<off_t>(member_->size_bytes)) != 0) {
      FailErrno("cannot write {}", member_->path);
    }
    SetAttributes(*member_, file_);
    file_ = {};
  }

  void Abandon() override {
    if (std::exchange(file_, {})) unlinkat(here(), name_.c_str(), 0);
  }

  void Finish() override {
    const FileDescriptor top(dup(levels_.front().directory.get()));
    while (!levels_.empty()) LeaveDirectory();
    // The kernel does not pass syncfs on to most FUSE daemons, ours included, so fsync follows.
    if (syncfs(top.get()) != 0 || (fsync(top.get()) != 0 && errno != EINVAL)) {
      FailErrno("cannot sync {}", destination_.path);
    }
  }

 private:
  struct Level {
    FileDescriptor directory;
    std::optional<Member> member;
  };

  int here() const { return levels_.back().directory.get(); }

  // Makes the file, private until it has its owner and mode. Returns false and sets errno if not.
  bool Make() {
    const char* name = name_.c_str();
    if (!member_->first_path.empty()) return MakeLink();
    if (S_ISDIR(member_->type)) return mkdirat(here(), name, S_IRWXU) == 0;
    if (S_ISLNK(member_->type)) return symlinkat(member_->target.c_str(), here(), name) == 0;
    if (!S_ISREG(member_->type)) return mknodat(here(), name, member_->type, member_->device) == 0;
    file_ = FileDescriptor(
        openat(here(), name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR));
    return static_cast<bool>(file_);
  }

  bool MakeLink() const {
    const std::filesystem::path first = member_->first_path;
    FileDescriptor directory(dup(levels_.front().directory.get()));
    for (const std::filesystem::path& name : first.parent_path()) {
      directory = OpenSubdirectory(directory.get(), name, O_PATH);
    }
    return linkat(directory.get(), first.filename().c_str(), here(), name_.c_str(), 0) == 0;
  }

  // Returns false if the existing file is a directory, which can stay for a member that is one too.
  bool RemoveExisting() const {
    struct stat old{};
    if (fstatat(here(), name_.c_str(), &old, AT_SYMLINK_NOFOLLOW) != 0) return true;
    if (S_ISDIR(old.st_mode) && S_ISDIR(member_->type)) return false;
    if (HostFile::Of(old) == image_) Fail(EBUSY, "it would replace the volume itself");
    if (unlinkat(here(), name_.c_str(), S_ISDIR(old.st_mode) ? AT_REMOVEDIR : 0) != 0) {
      FailErrno("cannot replace what is there");
    }
    return true;
  }

  void LeaveDirectory() {
    const Level& level = levels_.back();
    if (level.member) SetAttributes(*level.member, level.directory);
    levels_.pop_back();
  }

  // Sets owner, xattrs, mode and times on `file` or, if that is not open, on the current name.
  void SetAttributes(const Member& member, const FileDescriptor& file) const {
    const auto note = [&](int result, std::string_view what) {
      if (result == 0) return;
      destination_.shortfall(member.path,
                             fmt::format("cannot set {}: {}", what, std::strerror(errno)));
    };
    const StatusChanges& status = member.status;
    const char* name = name_.c_str();
    uint32_t permissions = *status.permissions;
    if (const int result =
            file ? fchown(file.get(), *status.uid, *status.gid)
                 : fchownat(here(), name, *status.uid, *status.gid, AT_SYMLINK_NOFOLLOW);
        result != 0) {
      // As with tar, an ordinary user gets the files, but no programs that would run as that user.
      if (geteuid() == 0) {
        note(result, "its owner");
      } else {
        destination_.warning(
            "only root can keep other users' owners and groups, so such files become yours and "
            "lose any set-ID bits; a tar archive keeps them");
      }
      if (!S_ISDIR(member.type)) permissions &= ~(S_ISUID | S_ISGID);
    }

    // Remove inherited ACLs. Most files have none, so failures are ignored.
    if (may_inherit_acls_ && !S_ISLNK(member.type)) {
      for (const std::string& key : {std::string(kAccessAclName), std::string(kDefaultAclName)}) {
        file ? fremovexattr(file.get(), key.c_str())
             : lremovexattr(PathThrough(here(), name_).c_str(), key.c_str());
      }
    }

    // ACLs come last, since an ACL can take away the permission to set the other attributes.
    for (const bool acls : {false, true}) {
      for (const auto& [key, value] : member.xattrs) {
        if (key.starts_with("system.") != acls) continue;
        note(file ? fsetxattr(file.get(), key.c_str(), value.data(), value.size(), 0)
                  : lsetxattr(PathThrough(here(), name_).c_str(), key.c_str(), value.data(),
                              value.size(), 0),
             key);
      }
    }
    if (!S_ISLNK(member.type)) {
      note(file ? fchmod(file.get(), permissions)
                : fchmodat(here(), name, permissions, AT_SYMLINK_NOFOLLOW),
           "its permissions");
    }
    const std::array<timespec, 2> times{{{status.accessed->seconds, status.accessed->nanoseconds},
                                         {status.modified->seconds, status.modified->nanoseconds}}};
    note(file ? futimens(file.get(), times.data())
              : utimensat(here(), name, times.data(), AT_SYMLINK_NOFOLLOW),
         "its times");
    // Linux silently clamps a time to the filesystem's range, which always covers 1981 to 2038.
    constexpr int64_t kYear1981 = 347'155'200;
    if (const int64_t seconds = status.modified->seconds;
        seconds < kYear1981 || seconds > INT32_MAX) {
      struct stat kept{};
      if (fstatat(file ? file.get() : here(), file ? "" : name, &kept,
                  AT_EMPTY_PATH | AT_SYMLINK_NOFOLLOW) == 0 &&
          kept.st_mtim.tv_sec != seconds) {
        destination_.shortfall(member.path, "its time is out of range for the destination");
      }
    }
  }

  const Destination destination_;
  const HostFile image_;
  bool was_empty_ = false;  // A directory that was in use keeps its own owner and permissions.
  bool may_inherit_acls_ = false;
  std::vector<Level> levels_;

  const Member* member_ = nullptr;
  std::string name_;
  FileDescriptor file_;
};

}  // namespace

std::unique_ptr<Sink> FolderSink(const Destination& destination) {
  AllowDeepTrees();
  return std::make_unique<FolderWriter>(destination);
}

}  // namespace epsfs::tools
