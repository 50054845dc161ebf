// What is known about a file, and what of it can be set.
#pragma once

#include <epsfs/abi.h>

#include <compare>
#include <cstdint>
#include <optional>

namespace epsfs {

// A time since the start of 1970. `nanoseconds` is below one billion, even if `seconds` is
// negative.
struct FileTime {
  int64_t seconds = 0;
  uint32_t nanoseconds = 0;

  friend auto operator<=>(const FileTime&, const FileTime&) = default;
};

// As in stat(2).
struct FileStatus {
  uint64_t inode = 0;  // Reused only if a crash or a rollback undid its file.
  uint32_t mode = 0;   // The type and the permissions, for S_ISDIR and its like.
  uint32_t links = 0;
  uint32_t uid = 0;
  uint32_t gid = 0;
  uint64_t device = 0;  // The device that a device node stands for.
  uint64_t size_bytes = 0;
  uint64_t allocated_bytes = 0;  // Without holes, and before compression.
  FileTime accessed;
  FileTime modified;
  FileTime changed;
  FileTime born;
  Reserved reserved{};
};

// Changes to a file's status: a field that is not set stays as it is. A new file starts with the
// program's effective user and group, the present time, and permissions of 0644, or 0755 for a
// directory. No umask applies.
struct StatusChanges {
  std::optional<uint32_t> permissions{};  // Up to 07777. A symlink has none to set.
  // Setting `uid` or `gid` clears capabilities, and the set-ID bits unless `permissions` is given.
  std::optional<uint32_t> uid{};
  std::optional<uint32_t> gid{};
  std::optional<FileTime> accessed{};
  std::optional<FileTime> modified{};
  Reserved reserved{};
};

}  // namespace epsfs
