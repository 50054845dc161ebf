// The inodes that are in memory, each with all of its ancestors. Any that has a name can be
// evicted, pinned or not, and comes back through the inode index.
#pragma once

#include <boost/intrusive/list.hpp>
#include <functional>
#include <optional>
#include <unordered_map>

#include "journal/store.h"
#include "zones/inode.h"

namespace epsfs {

// An inode stays at its address until Trim or Drop. Whatever loads one throws EIO on damage. Not
// thread-safe.
class InodeTable {
 public:
  // Whether to load an orphan, which is out of reach to all but recovery and the check.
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
  // Drops them all, and the pins of the numbers from `next_inode` on.
  void Reset(InodeNumber next_inode);

  void Pin(InodeNumber number) { ++pins_[number]; }
  // Whether that took the last pin.
  bool Unpin(InodeNumber number, uint64_t pins);
  void UnpinAll() { pins_.clear(); }
  bool pinned(InodeNumber number) const { return pins_.contains(number); }

  void SetBudget(uint64_t bytes);
  // Evicts the least recently used inodes, and shows each to `leaving` first.
  void Trim(const std::function<void(Inode&)>& leaving = {});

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
  std::unordered_map<InodeNumber, uint64_t> pins_;
  uint64_t used_bytes_ = 0;
  uint64_t added_since_trim_ = 0;
  uint64_t evictions_ = 0;
  std::string value_;  // Kept for its memory.
};

}  // namespace epsfs
