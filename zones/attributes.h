// Inode numbers, and what stat(2) reports of an inode.
#pragma once

#include <sys/stat.h>

#include <cstdint>

#include "base/environment.h"
#include "base/units.h"

namespace epsfs {

// An inode keeps its number for life. A number is reused only if a crash or rollback undid its use.
enum class InodeNumber : uint64_t {};

inline constexpr InodeNumber kNoInode{0};
inline constexpr InodeNumber kRootInode{1};
// Every inode number is below this, which leaves a frontend 20 bits for its own use.
inline constexpr uint64_t kInodeNumberLimit = uint64_t{1} << 44U;

constexpr uint64_t Raw(InodeNumber number) { return static_cast<uint64_t>(number); }

inline constexpr uint64_t kDefaultZoneBytes = 512 * kKiB;
inline constexpr uint64_t kFileBlockBytes = 4 * kKiB;
inline constexpr uint64_t kMaxFileBytes = INT64_MAX;
inline constexpr size_t kMaxNameBytes = 255;
inline constexpr size_t kMaxXattrListBytes = 64 * kKiB;  // All names of one inode, with their NULs.

struct Attributes {
  bool is_directory() const { return S_ISDIR(mode); }
  bool is_regular() const { return S_ISREG(mode); }
  bool is_symlink() const { return S_ISLNK(mode); }
  // For st_blocks.
  uint64_t sectors() const { return (blocks + reserved_blocks) * (kFileBlockBytes / 512); }

  friend bool operator==(const Attributes&, const Attributes&) = default;

  InodeNumber number = kNoInode;
  uint32_t mode = 0;  // The type and the permissions.
  uint32_t links = 0;
  uint32_t uid = 0;
  uint32_t gid = 0;
  uint64_t device = 0;  // Of a device node.
  uint64_t size_bytes = 0;
  uint64_t blocks = 0;           // How many blocks of kFileBlockBytes hold data.
  uint64_t reserved_blocks = 0;  // How many blocks are holes with space set aside.
  Timestamp accessed;
  Timestamp modified;
  Timestamp changed;
  Timestamp born;
};

}  // namespace epsfs
