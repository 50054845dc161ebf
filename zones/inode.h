// An inode in memory, and where in the key space that puts it.
#pragma once

#include <string>
#include <string_view>

#include "zones/keys.h"
#include "zones/records.h"

namespace epsfs {

// No prefix is longer. An inode that would lie deeper starts a new zone.
inline constexpr size_t kMaxPrefixBytes = 1024;
inline constexpr size_t kMaxDepth = kMaxPrefixBytes - Prefix::kZoneBytes;

// Consecutive bytes of a file that recent batches wrote, and that are not yet bound late.
struct Streak {
  uint64_t begin = 0;
  uint64_t end = 0;
  uint64_t moves = 0;  // How many the volume had made at the time.
};

// Belongs to an InodeTable, and is changed only through a Transaction.
struct Inode {
  const Attributes& attributes() const { return record.attributes; }
  InodeNumber number() const { return record.attributes.number; }
  // The root, and whatever has ever had two names: it has a zone of its own and no parent, and its
  // record is in the inode index.
  bool standalone() const { return parent == nullptr; }
  // It has lost its last name, and keeps its place so that its contents need not move.
  bool orphan() const { return record.attributes.links == 0; }
  // An orphan that never had a name, and may get one.
  bool temporary() const { return orphan() && !standalone() && name.empty(); }

  Record record;
  Inode* parent = nullptr;
  std::string name;
  std::string target;                // Of a symlink.
  uint64_t saved_subtree_bytes = 0;  // What the store has of record.subtree_bytes.
  Streak streak;
  uint32_t children = 0;   // The inodes in memory whose parent this is. Orphans always are.
  uint32_t undo_slot = 0;  // From 1, while the open transaction can restore it.
  bool unmovable = false;  // A move met damage, so that optional ones are not tried again.
};

// Throws EIO if the inode lies deeper than any may.
Prefix PrefixOf(const Inode& inode);

// Replaces `value` with what holds the inode's record, and returns the key that it goes under.
std::string EncodeInode(const Inode& inode, std::string& value);

// How much deeper a child of this name lies than its directory: the bytes that it adds to a prefix,
// but with a minimum, which bounds the ancestors that one change has to update.
size_t StepOf(std::string_view name);
// The steps from the root of its zone.
size_t DepthOf(const Inode& inode);
// Whether `inode` and its descendants could be in the zone of `directory`, under `name`.
bool FitsBelow(const Inode& inode, const Inode& directory, std::string_view name);

// Whether `inode` is `ancestor` or lies below it, in whatever zone.
bool IsWithin(const Inode& inode, const Inode& ancestor);

}  // namespace epsfs
