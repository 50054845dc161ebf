// A call on a filesystem as a value, so that it can be made up, kept, printed, and given both to a
// Volume and to the Model.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "fs/volume.h"

namespace epsfs {

enum class Verb : uint8_t {
  // These take `inode` as a directory, and `name`.
  kLookup,
  kCreate,  // Any type of inode, by `mode`. A symlink's target is `bytes`.
  kCreateTemporary,
  kLink,  // To `other`.
  kUnlink,
  kRemoveDirectory,
  kRename,  // To `other` and `other_name`.
  kList,
  // These take any inode.
  kForget,
  kGetAttributes,
  kSetMode,
  kReadSymlink,
  kGetXattr,
  kListXattrs,
  kSetXattr,
  kRemoveXattr,
  // These take a file, and `offset`.
  kRead,
  kWrite,
  kTruncate,
  kPunchHole,
  kAllocate,  // These two keep the size if `mode` is odd.
  kZeroRange,
  kSeekData,
  kSeekHole,
};

struct Action {
  Verb verb = Verb::kGetAttributes;
  InodeNumber inode = kNoInode;
  std::string name;
  InodeNumber other = kNoInode;
  std::string other_name;
  RenameOptions rename;
  uint32_t mode = 0;
  uint64_t offset = 0;
  uint64_t length = 0;
  std::string bytes;
  Timestamp time;  // What the clock must show meanwhile.
};

struct Answer {
  friend bool operator==(const Answer&, const Answer&) = default;

  int error = 0;
  std::optional<Attributes> attributes;
  std::optional<std::string> bytes;
  std::optional<uint64_t> offset;
  std::vector<std::pair<std::string, InodeNumber>> entries;  // Without "." and "..".
};

// Acts as root. An Error's code goes into the answer, and any other exception is passed on.
Answer Perform(Volume& volume, const Action& action);

// Whether the action pins an inode if it succeeds, and makes no nameless file.
inline bool Pins(const Action& action) {
  return action.verb == Verb::kLookup || action.verb == Verb::kCreate || action.verb == Verb::kLink;
}

std::string Describe(const Action& action);
std::string Describe(const Answer& answer);

// All that can be seen from the root, a line for each name, with contents as hashes. Two
// filesystems are the same if their dumps are. A volume must not be keeping access times.
std::string Dump(const std::function<Answer(const Action&)>& perform);
std::string Dump(Volume& volume);

}  // namespace epsfs
