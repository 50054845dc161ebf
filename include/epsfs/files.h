// Handles on the files and directories of an open volume. Any call may be made from any thread.
#pragma once

#include <epsfs/status.h>

#include <cstddef>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace epsfs {

namespace lib {
class Session;
}
class WriteBatch;

// A file of any type. Like a file descriptor, a handle follows its file through renames, and keeps
// a removed file alive. Calls give EBADF once the volume is closed or the handle is moved from.
class EPSFS_EXPORT Handle {
 public:
  Handle(Handle&& other) noexcept;
  Handle& operator=(Handle&& other) noexcept;
  ~Handle();

  FileStatus Status() const;
  void SetStatus(const StatusChanges& changes) const;
  // Returns the symlink's target. Gives EINVAL for any other type of file.
  std::string ReadSymlink() const;

  // Names start with "user.", "trusted." or "security.". ACLs are "system.posix_acl_access" and
  // "system.posix_acl_default", encoded as for setxattr(2).
  std::vector<std::string> ListXattrs() const;
  std::optional<std::string> GetXattr(std::string_view name) const;
  void SetXattr(std::string_view name, std::string_view value) const;
  void RemoveXattr(std::string_view name) const;

 private:
  friend class lib::Session;
  EPSFS_HIDDEN Handle(std::shared_ptr<lib::Session> session, uint64_t inode, uint32_t type);

  std::shared_ptr<lib::Session> session_;
  uint64_t inode_;
  uint32_t type_;
};

// A regular file.
class EPSFS_EXPORT File : public Handle {
 public:
  // Gives EISDIR for a directory, and EINVAL for any other file that is not regular.
  explicit File(Handle handle);

  // Returns how many bytes it read, which is fewer than asked only at the end of the file.
  size_t Read(uint64_t offset, std::span<char> out) const;
  // A write of up to 1 MiB happens whole or not at all. If a longer write throws, a part may stay.
  void Write(uint64_t offset, std::string_view bytes) const;
  // Writes at the end of the file, even if other threads are appending. Write's limit applies.
  void Append(std::string_view bytes) const;
  // Truncates the file, or extends it with a hole.
  void Resize(uint64_t size_bytes) const;
  void PunchHole(uint64_t offset, uint64_t length_bytes) const;
  // These act as SEEK_DATA and SEEK_HOLE of lseek(2), and return none where lseek gives ENXIO.
  std::optional<uint64_t> FindData(uint64_t offset) const;
  std::optional<uint64_t> FindHole(uint64_t offset) const;
};

struct ListedName {
  std::string name;
  uint64_t inode = 0;
  uint32_t type = 0;  // The S_IFMT bits of its mode.
  Reserved reserved{};
};

// A directory. Paths are relative to it or, with a leading slash, to the volume's root. Symlinks on
// the way are followed, and never lead out of the volume. A plain name is the quickest path.
class EPSFS_EXPORT Directory : public Handle {
 public:
  // Gives ENOTDIR unless the handle is on a directory.
  explicit Directory(Handle handle);

  // Returns none if the last name of the path does not exist. A symlink there is not followed.
  std::optional<Handle> Find(std::string_view path) const;
  // OpenFile, OpenDirectory and ReadFile do follow a symlink at the end of the path.
  File OpenFile(std::string_view path) const;
  Directory OpenDirectory(std::string_view path) const;
  std::string ReadFile(std::string_view path) const;
  // The first `most` names that follow `after` in byte order, without "." and "..".
  std::vector<ListedName> List(std::string_view after = {}, size_t most = SIZE_MAX) const;

  // Makes a new file, replacing anything of that name but a directory. Whatever its size, the file
  // appears whole or not at all, even after a crash.
  void WriteFile(std::string_view path, std::string_view contents,
                 const StatusChanges& status = {}) const;
  // CreateFile, the three Make calls and Link give EEXIST if the name is taken.
  File CreateFile(std::string_view path, const StatusChanges& status = {}) const;
  Directory MakeDirectory(std::string_view path, const StatusChanges& status = {}) const;
  Handle MakeSymlink(std::string_view path, std::string_view target,
                     const StatusChanges& status = {}) const;
  // `type` is S_IFIFO, S_IFSOCK, S_IFCHR or S_IFBLK.
  Handle MakeSpecial(std::string_view path, uint32_t type, uint64_t device,
                     const StatusChanges& status = {}) const;
  // Gives a file of the same volume another name.
  void Link(const Handle& file, std::string_view path) const;

  // Acts as rename(2) does, and so replaces what is at `to`.
  void Rename(std::string_view from, std::string_view to) const;
  // Removes a file of any type, or an empty directory.
  void Remove(std::string_view path) const;

  // Makes all of the batch's changes in order, or throws and makes none. Neither other threads nor
  // a crash can expose a part of them. Gives E2BIG for a batch above Filesystem::max_batch_bytes().
  void Apply(const WriteBatch& batch) const;
};

}  // namespace epsfs
