#include "zones/inode_table.h"

#include <algorithm>
#include <bit>
#include <utility>
#include <vector>

#include "base/codec.h"
#include "base/error.h"

namespace epsfs {
namespace {

// An estimate of what an inode takes in its containers. It is fixed, and not measured, so that
// evictions, and thus images, are reproducible.
constexpr uint64_t kInodeOverheadBytes = 80;

uint64_t MemoryOf(const Inode& inode) {
  return sizeof inode + kInodeOverheadBytes + inode.name.size() + inode.target.size();
}

}  // namespace

Inode* InodeTable::FindInMemory(InodeNumber number) {
  const auto found = by_number_.find(number);
  if (found == by_number_.end()) return nullptr;
  by_age_.splice(by_age_.end(), by_age_, by_age_.iterator_to(found->second));
  return &found->second;
}

Inode* InodeTable::Find(InodeNumber number, Orphans orphans) {
  // Climbs to an ancestor that is in memory or stands alone, and loads the way back down.
  std::vector<std::pair<InodeNumber, Home>> climbed;
  InodeNumber landmark = kNoInode;  // Brent's method: a cycle leads back to it.
  Inode* inode = nullptr;
  for (InodeNumber next = number; (inode = FindInMemory(next)) == nullptr;) {
    if (next == landmark && !climbed.empty()) {
      FailDamaged("directory {} is its own ancestor", Raw(next));
    }
    if (std::has_single_bit(climbed.size())) landmark = next;
    std::optional<Home> home = ReadHome(next, orphans);
    if (!home) {
      if (climbed.empty()) return nullptr;
      FailDamaged("inode {} lies below directory {}, which is missing", Raw(number), Raw(next));
    }
    if (home->inode && home->directory == kNoInode) {
      inode = &Add(std::move(*home->inode), nullptr, "");
      break;
    }
    const InodeNumber directory = home->directory;
    climbed.emplace_back(std::exchange(next, directory), std::move(*home));
  }
  for (; !climbed.empty(); climbed.pop_back()) {
    inode = &LoadBelow(*inode, climbed.back().first, std::move(climbed.back().second));
  }
  return inode;
}

std::optional<Home> InodeTable::ReadHome(InodeNumber number, Orphans orphans) {
  const bool named = reader_.Get(Index::kMetadata, HomeKey(number), value_);
  if (!named &&
      (orphans == Orphans::kSkip || !reader_.Get(Index::kMetadata, OrphanKey(number), value_))) {
    return std::nullopt;
  }
  Home home = DecodeHome(value_);
  RequireSound(home, number, named);
  return home;
}

Inode& InodeTable::LoadBelow(Inode& directory, InodeNumber number, Home home) {
  if (!directory.attributes().is_directory()) {
    FailDamaged("inode {} lies below inode {}, which is no directory", Raw(number),
                Raw(directory.number()));
  }
  if (!home.inode && !directory.orphan() &&
      reader_.Get(Index::kMetadata, PrefixOf(directory).Entry(home.name), value_)) {
    Entry entry = DecodeEntry(value_);
    if (entry.number == number) home.inode = std::move(entry.inode);
  }
  if (!home.inode) {
    FailDamaged("inode {} should be \"{}\" in directory {}, which has no such entry", Raw(number),
                Escape(home.name), Raw(directory.number()));
  }
  return Add(std::move(*home.inode), &directory, home.name);
}

Inode* InodeTable::FindChild(Inode& directory, std::string_view name) {
  if (directory.record.entries == 0 ||
      !reader_.Get(Index::kMetadata, PrefixOf(directory).Entry(name), value_)) {
    return nullptr;
  }
  return &Resolve(directory, name, DecodeEntry(value_));
}

Inode& InodeTable::Get(InodeNumber number) {
  Inode* inode = Find(number);
  if (inode == nullptr) Fail(ESTALE, "there is no inode {}", Raw(number));
  return *inode;
}

Inode& InodeTable::Resolve(Inode& directory, std::string_view name, Entry entry) {
  Inode* inode = nullptr;
  bool sound = false;
  if (entry.inode) {
    inode = FindInMemory(entry.number);
    if (inode == nullptr) return Add(std::move(*entry.inode), &directory, name);
    sound = inode->parent == &directory && inode->name == name;
  } else {
    inode = Find(entry.number);
    sound = inode != nullptr && inode->standalone();
  }
  if (!sound || inode->orphan() || (inode->attributes().mode & S_IFMT) != entry.type) {
    FailDamaged("\"{}\" in directory {} names inode {}, which is missing or belongs elsewhere",
                Escape(name), Raw(directory.number()), Raw(entry.number));
  }
  return *inode;
}

Inode& InodeTable::Add(StoredInode stored, Inode* parent, std::string_view name) {
  // All that can throw comes before the table changes.
  const InodeNumber number = stored.record.attributes.number;
  std::string own_name(name);
  const auto [slot, added] = by_number_.try_emplace(number);
  if (!added) FailDamaged("inode number {} is in use twice", Raw(number));
  by_age_.push_back(slot->second);
  Inode& inode = slot->second;
  inode.record = stored.record;
  inode.target = std::move(stored.target);
  inode.saved_subtree_bytes = inode.record.subtree_bytes;
  used_bytes_ += MemoryOf(inode);
  ++added_since_trim_;
  SetPlace(inode, parent, std::move(own_name));
  return inode;
}

void InodeTable::SetPlace(Inode& inode, Inode* parent, std::string name) noexcept {
  used_bytes_ = used_bytes_ - inode.name.size() + name.size();
  inode.name = std::move(name);
  if (inode.parent != nullptr) --inode.parent->children;
  inode.parent = parent;
  if (parent != nullptr) ++parent->children;
}

void InodeTable::Drop(Inode& inode) noexcept {
  EPSFS_ASSERT(inode.children == 0);
  SetPlace(inode, nullptr, "");
  used_bytes_ -= MemoryOf(inode);
  const auto slot = by_number_.find(inode.number());
  by_age_.erase(by_age_.iterator_to(slot->second));
  by_number_.erase(slot);
}

void InodeTable::Reset(InodeNumber next_inode) {
  by_age_.clear();
  by_number_.clear();
  used_bytes_ = 0;
  pins_.RemoveFrom(next_inode);
}

void InodeTable::SetBudget(uint64_t bytes) {
  budget_bytes_ = bytes;
  added_since_trim_ = by_age_.size();  // So that the next Trim may evict any number.
}

bool InodeTable::over_budget() const {
  // Pins cannot be evicted, and must leave some room for inodes.
  const uint64_t pin_bytes = std::min(pins_.memory_bytes(), budget_bytes_ / 4 * 3);
  return used_bytes_ + pin_bytes > budget_bytes_;
}

void InodeTable::Trim(const std::function<bool(Inode&)>& may_go) {
  if (!over_budget()) return;
  // The effort follows the growth: the table may be full of inodes that have to stay.
  const uint64_t effort = 16 + (4 * std::min<uint64_t>(added_since_trim_, by_age_.size()));
  added_since_trim_ = 0;
  for (uint64_t step = 0; step < effort && over_budget(); ++step) {
    Inode& oldest = by_age_.front();
    if (oldest.children != 0 || oldest.orphan() || (may_go && !may_go(oldest))) {
      by_age_.splice(by_age_.end(), by_age_, by_age_.begin());
      continue;
    }
    Drop(oldest);
    ++evictions_;
  }
}

}  // namespace epsfs
