// The cache of inodes. An inode is in memory only together with all its ancestors, since their
// names make up its prefix. Any inode but an orphan can be evicted, even while it is pinned. It is
// loaded again through the *inode index*: the keys that lead from inode numbers to entries.
#pragma once

#include <boost/intrusive/list.hpp>
#include <functional>
#include <optional>
#include <unordered_map>

#include "journal/store.h"
#include "zones/inode.h"
#include "zones/pins.h"

namespace epsfs {

// An inode stays at its address until Trim, Drop or Reset. A call that loads an inode throws EIO on
// damage. Not thread-safe.
class InodeTable {
 public:
  // Whether Find loads an orphan from the store. Only recovery, checks and repairs need that.
  enum class Orphans : uint8_t { kSkip, kLoad };

  InodeTable(const StoreReader& reader, uint64_t budget_bytes)
      : reader_(reader), budget_bytes_(budget_bytes) {}

  // Each returns null if there is no such inode.
  Inode* FindInMemory(InodeNumber number);
  Inode* Find(InodeNumber number, Orphans orphans = Orphans::kSkip);
  Inode* FindChild(Inode& directory, std::string_view name);

  // Throws ESTALE if there is no such inode.
  Inode& Get(InodeNumber number);
  // The inode of an entry that was read from `directory`.
  Inode& Resolve(Inode& directory, std::string_view name, Entry entry);

  Inode& Add(StoredInode stored, Inode* parent, std::string_view name);
  void SetPlace(Inode& inode, Inode* parent, std::string name) noexcept;
  // The inode must have no children.
  void Drop(Inode& inode) noexcept;
  // Drops every inode, and the pins of the numbers from `next_inode` on.
  void Reset(InodeNumber next_inode);

  void Pin(InodeNumber number) { pins_.Add(number); }
  // Takes `pins` pins away, and returns true if those were the last.
  bool Unpin(InodeNumber number, uint64_t pins) { return pins_.Remove(number, pins); }
  void UnpinAll() { pins_.RemoveFrom(kNoInode); }
  bool pinned(InodeNumber number) const { return pins_.CountOf(number) != 0; }

  void SetBudget(uint64_t bytes);
  // While over budget, evicts the least recently used inodes, except those that `may_go` keeps.
  void Trim(const std::function<bool(Inode&)>& may_go = {});

  const auto& all() const { return by_age_; }
  uint64_t evictions() const { return evictions_; }

 private:
  struct Slot : Inode, boost::intrusive::list_base_hook<> {};

  bool over_budget() const;
  std::optional<Home> ReadHome(InodeNumber number, Orphans orphans);
  Inode& LoadBelow(Inode& directory, InodeNumber number, Home home);

  const StoreReader& reader_;
  uint64_t budget_bytes_;
  std::unordered_map<InodeNumber, Slot> by_number_;  // Owns the inodes: one allocation for each.
  boost::intrusive::list<Slot> by_age_;              // The least recently used comes first.
  PinCounts pins_;
  uint64_t used_bytes_ = 0;
  uint64_t added_since_trim_ = 0;
  uint64_t evictions_ = 0;
  std::string value_;  // A buffer that is reused, to save allocations.
};

}  // namespace epsfs
