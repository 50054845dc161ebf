// What the three passes of a repair share. Their state is in the store, and not in memory: each fix
// is one batch, which the next read sees. A fix that harms a file also *marks* the file, by a
// damage key in the same batch. The marked files are named at the end, even after a crash.
#pragma once

#include <functional>
#include <optional>

#include "journal/checkpoint/losses.h"
#include "zones/inode_table.h"

namespace epsfs {

inline constexpr std::string_view kAttributesLost = "it has lost its owner, mode and times";

// Not thread-safe.
class Mender {
 public:
  // Ends a lossless repair at the first fix that would lose something.
  struct BeyondScope : std::exception {};
  struct Item {
    Index index;
    const ParsedKey& parsed;
    std::string_view key;
    std::string_view value;
  };
  using Visitor = std::function<void(const Item&)>;

  Mender(Store& store, RepairScope scope, Timestamp now, uint64_t memory_bytes, Findings& findings);

  // Visits keys in order, and drops any that cannot be parsed. A visit may or may not see what
  // earlier visits changed. A loaded inode is valid until the end of the visit.
  void Walk(std::string_view phase, Index index, const KeyRange& range, const Visitor& visit);

  // The next four calls read the store, and throw if the device fails.
  bool Has(Index index, std::string_view key);
  bool HasAny(const KeyRange& range) const;  // In either index.
  std::optional<Home> HomeOf(InodeNumber inode);
  std::optional<Entry> EntryOf(const Inode& directory, std::string_view name);
  // Null unless a chain of entries leads from the root to the inode. Also loads orphans.
  Inode* Load(InodeNumber inode);
  // Empties the cache of inodes. Call this after changing where an inode is.
  void ForgetInodes() { inodes_.emplace(store_.reader(), memory_bytes_); }

  bool InDoubt(std::string_view metadata_key) const {
    return store_.integrity().losses().Includes(Index::kMetadata, metadata_key);
  }
  bool IsMarked(InodeNumber inode) { return Has(Index::kMetadata, DamageKey(inode, "")); }

  // The calls in this paragraph add to the batch, which Apply applies.
  void Put(std::string_view key, std::string_view value) {
    batch_.Insert(Index::kMetadata, key, value);
  }
  void PutHome(InodeNumber inode, InodeNumber directory, std::string_view name);
  void Save(const Inode& inode);
  // Drop and Mark throw BeyondScope in a lossless repair. A file keeps only its first mark.
  void Drop(Index index, std::string_view key);
  void Mark(InodeNumber inode, std::string_view how, std::string_view child = "");

  void Apply();
  // Also reports `what` as a correction, under the path of `inode` unless that is kNoInode.
  void Apply(InodeNumber inode, std::string_view what);

  // Makes up a record for an inode that has lost its own. Only root gets access.
  Record Guess(InodeNumber inode, bool directory) const;
  void NoteNumber(InodeNumber inode) { next_inode_ = std::max(next_inode_, Raw(inode) + 1); }
  // An inode number above all that NoteNumber has seen.
  InodeNumber next_inode() const { return InodeNumber{next_inode_}; }

  Store& store() const { return store_; }
  Batch& batch() { return batch_; }
  Findings& findings() const { return findings_; }

 private:
  Store& store_;
  const RepairScope scope_;
  const Timestamp now_;
  const uint64_t memory_bytes_;
  Findings& findings_;
  std::optional<InodeTable> inodes_;
  uint64_t next_inode_ = Raw(kRootInode) + 1;
  Batch batch_;
  std::string value_;
};

// The passes, in order.

// Drops what cannot be decoded, and makes the inode index agree with the entries.
void MendIndex(Mender& mender);
// Gives every key an owner, and every inode a path from the root.
void MendTree(Mender& mender);
// Makes each record agree with the keys under its prefix, and marks the files that are in doubt.
void MendCounts(Mender& mender);

}  // namespace epsfs
