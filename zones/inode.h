// An inode in memory, and how its place in the directory tree gives the prefix of its keys.
#pragma once

#include <string>
#include <string_view>

#include "zones/keys.h"
#include "zones/records.h"

namespace epsfs {

// No prefix is longer. An inode that would lie deeper starts a new zone.
inline constexpr size_t kMaxPrefixBytes = 1024;
inline constexpr size_t kMaxDepth = kMaxPrefixBytes - Prefix::kZoneBytes;

// The bytes that a file's latest consecutive writes covered. At 1 MiB they are bound late.
struct Streak {
  uint64_t begin = 0;
  uint64_t end = 0;
  uint64_t moves = 0;  // Zones::moves() when the streak began.
};

// Belongs to an InodeTable, and is changed only through a Transaction.
struct Inode {
  const Attributes& attributes() const { return record.attributes; }
  InodeNumber number() const { return record.attributes.number; }
  // True for the root directory, and for any file that has ever had two names. A standalone inode
  // has its own zone and no parent, and its record is in the inode index.
  bool standalone() const { return parent == nullptr; }
  // An orphan has no name left. It keeps `parent` and `name`, so that its keys need not move.
  bool orphan() const { return record.attributes.links == 0; }
  // An orphan that never had a name, as O_TMPFILE makes. Only such an orphan can be linked.
  bool temporary() const { return orphan() && !standalone() && name.empty(); }

  Record record;
  Inode* parent = nullptr;
  std::string name;
  std::string target;                // Of a symlink.
  uint64_t saved_subtree_bytes = 0;  // The value of record.subtree_bytes in the store.
  Streak streak;
  uint32_t children = 0;   // How many inodes in memory, orphans included, have this parent.
  uint32_t undo_slot = 0;  // Position from 1 in the open transaction's undo list, or 0.
  bool unmovable = false;  // A split or merge met damage, and is not tried again.
};

// The prefix of the inode's keys. Throws EIO if the inode lies deeper than kMaxDepth.
Prefix PrefixOf(const Inode& inode);

// Sets `value` to the entry or home that holds the inode's record, and returns the key for it.
std::string EncodeInode(const Inode& inode, std::string& value);

// The depth that a child of this name adds: the most bytes that it adds to a prefix, but at least
// 32. The minimum bounds how many ancestors one change has to update.
size_t StepOf(std::string_view name);
// The sum of StepOf over the names from the root of the inode's zone down to the inode.
size_t DepthOf(const Inode& inode);
// Whether `inode` and its descendants could be in the zone of `directory`, under `name`.
bool FitsBelow(const Inode& inode, const Inode& directory, std::string_view name);

// Whether `inode` is `ancestor` or lies below it, in whatever zone.
bool IsWithin(const Inode& inode, const Inode& ancestor);

}  // namespace epsfs
