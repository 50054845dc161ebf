// The values that a Volume's operations take and return.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string_view>

#include "zones/attributes.h"

namespace epsfs {

inline constexpr uint32_t kMaxLinks = 65000;  // Of a file. A directory has no limit.
inline constexpr size_t kMaxSymlinkBytes = 4095;
inline constexpr size_t kMaxXattrValueBytes = 64 * kKiB;

// On whose behalf an operation runs. The default is root.
struct Caller {
  // Whether a file of `group` keeps its setgid bit when this caller creates or changes the file.
  bool MayKeepSetgid(uint32_t group) const {
    return group == gid || (in_group_or_privileged ? in_group_or_privileged(group) : uid == 0);
  }

  uint32_t uid = 0;
  uint32_t gid = 0;
  uint32_t umask = 0;
  // Whether the caller is in `group`, or has CAP_FSETID. This is called only for setgid files, so
  // it may be slow. It must not call the volume. If the function is empty, only root qualifies.
  std::function<bool(uint32_t group)> in_group_or_privileged;
};

// A time to set: `time` or, if `now` is true, the present by the volume's clock.
struct NewTime {
  Timestamp time;
  bool now = false;
};

struct AttributeChanges {
  std::optional<uint32_t> mode;  // The type bits are ignored.
  // Setting either also clears a non-directory's setuid, setgid and capabilities, as chown(2) does.
  std::optional<uint32_t> uid;
  std::optional<uint32_t> gid;
  // Also clears capabilities, and sets the modification time unless that is given.
  std::optional<uint64_t> size_bytes;
  std::optional<NewTime> accessed;
  std::optional<NewTime> modified;
  bool clear_setid = false;  // As in WriteOptions.
};

struct WriteOptions {
  // The caller lacks CAP_FSETID: clears setuid, and setgid if the group may execute the file or the
  // caller is not in it. Every write clears capabilities.
  bool clear_setid = false;
  // Leaves times and privileges alone. For mapped pages, which may be older than a utimes(2).
  bool keep_attributes = false;
  bool append = false;  // Writes at the end, whatever the offset.
};

enum class RenameMode : uint8_t {
  kReplace,
  kNoReplace,
  kExchange,
};

struct RenameOptions {
  RenameMode mode = RenameMode::kReplace;
  bool whiteout = false;  // Leaves a character device 0:0 under the old name.
};

enum class AllocateMode : uint8_t {
  kAllocate,  // Sets space aside for the range's holes, which stay holes until written.
              // written.
  kPunchHole,
  kZeroRange,  // Punches a hole, and allocates it.
};

struct AllocateOptions {
  AllocateMode mode = AllocateMode::kAllocate;
  bool keep_size = false;    // Punching a hole always keeps the size.
  bool clear_setid = false;  // As in WriteOptions.
};

enum class SeekTarget : uint8_t { kData, kHole };

enum class XattrMode : uint8_t { kCreateOrReplace, kCreate, kReplace };

struct FilePosition {
  InodeNumber file = kNoInode;
  uint64_t offset = 0;
};

// One entry of a listing. The name is valid only during the call of the EntrySink.
struct DirectoryEntry {
  std::string_view name;
  // Resumes the listing after this entry, even after its removal or a remount. From 1 to 2^63 - 1.
  uint64_t cookie = 0;
  // Unless the entry is pinned, only the number and the type bits of the mode can be relied on.
  Attributes attributes;
  bool pinned = false;  // The inode keeps a pin if the sink takes the entry. Never for "." or "..".
};

// Takes the entry, or returns false to end the listing before it. Must not call the volume.
using EntrySink = std::function<bool(const DirectoryEntry&)>;

enum class Listing : uint8_t { kNames, kAttributesAndPins };

struct VolumeSpace {
  uint64_t total_bytes = 0;
  uint64_t available_bytes = 0;
  // Only space limits the number of inodes, so `available_inodes` is an estimate.
  uint64_t used_inodes = 0;
  uint64_t available_inodes = 0;
};

// Counts since the volume was opened.
struct VolumeStats {
  uint64_t lookups = 0;
  uint64_t listings = 0;
  uint64_t creates = 0;
  uint64_t removes = 0;
  uint64_t renames = 0;
  uint64_t reads = 0;
  uint64_t writes = 0;
  uint64_t syncs = 0;
  uint64_t read_bytes = 0;
  uint64_t written_bytes = 0;
  uint64_t zone_splits = 0;
  uint64_t zone_merges = 0;
  uint64_t inode_evictions = 0;
  uint64_t recovered_orphans = 0;  // Left by a crash, and reclaimed on opening.
};

}  // namespace epsfs
