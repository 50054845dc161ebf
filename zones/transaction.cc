#include "zones/transaction.h"

#include <algorithm>

#include "base/error.h"

namespace epsfs {
namespace {

// A subtree counter is saved once it is off by this share of the zone size.
constexpr uint64_t kDriftDivisor = 16;

// This must not rely on usage_bytes(), which is inexact: wrongly skipping a move would lose data.
bool MayHaveKeys(const Inode& inode, Index index) {
  const Record& record = inode.record;
  if (record.entries != 0 || inode.children != 0) return true;
  return index == Index::kData ? record.data_end != 0 : record.has_own_metadata();
}

}  // namespace

Transaction::Transaction(Zones& zones) : zones_(zones), census_(zones.census_) {
  EPSFS_ASSERT(batch().empty());
}

Transaction::~Transaction() {
  batch().Clear();
  zones_.SetAsideFor(zones_.census_);
  for (; !former_places_.empty(); former_places_.pop_back()) {
    FormerPlace& former = former_places_.back();
    zones_.inodes().SetPlace(*former.inode, former.parent, std::move(former.name));
  }
  if (pinned_ != kNoInode) zones_.inodes().Unpin(pinned_, 1);
  for (const Undo& undo : undo_) {
    undo.inode->record = undo.record;
    undo.inode->streak = undo.streak;
    undo.inode->undo_slot = 0;
    if (undo.created) zones_.inodes().Drop(*undo.inode);
  }
}

Transaction::Undo& Transaction::Remember(Inode& inode) {
  if (inode.undo_slot == 0) {
    undo_.push_back({.inode = &inode, .record = inode.record, .streak = inode.streak});
    inode.undo_slot = static_cast<uint32_t>(undo_.size());
  }
  return undo_[inode.undo_slot - 1];
}

Record& Transaction::Edit(Inode& inode) {
  Remember(inode).write = true;
  return inode.record;
}

Inode& Transaction::Create(const Attributes& attributes, std::string_view target) {
  if (census_.next_inode >= kInodeNumberLimit) Fail(ENOSPC, "every inode number has been used");
  StoredInode stored{.record = {.attributes = attributes}, .target = std::string(target)};
  stored.record.attributes.number = InodeNumber{census_.next_inode++};
  ++census_.inodes;
  undo_.reserve(undo_.size() + 1);  // An inode that is added must be remembered.
  Inode& inode = zones_.inodes().Add(std::move(stored), nullptr, "");
  Remember(inode).created = true;
  return inode;
}

void Transaction::Pin(const Inode& inode) {
  EPSFS_ASSERT(pinned_ == kNoInode);
  zones_.inodes().Pin(inode.number());
  pinned_ = inode.number();
}

void Transaction::Destroy(Inode& inode) {
  Remember(inode).destroyed = true;
  Leave(inode);
  batch().Delete(Index::kMetadata, OrphanKey(inode.number()));
  census_.inodes = SaturatingSub(census_.inodes, 1);
}

void Transaction::Leave(Inode& inode) {
  former_places_.push_back({.inode = &inode, .parent = inode.parent, .name = inode.name});
  if (inode.parent != nullptr && !inode.record.zone_root) {
    Charge(*inode.parent, -static_cast<int64_t>(inode.record.usage_bytes()));
  }
}

void Transaction::Relocate(Inode& inode, Inode* parent, std::string_view name, bool zone_root) {
  const bool metadata = MayHaveKeys(inode, Index::kMetadata);
  const bool data = MayHaveKeys(inode, Index::kData);
  const bool moves = (metadata || data) && !(zone_root && inode.record.zone_root);
  const std::string from = moves ? PrefixOf(inode).bytes() : "";

  Record& record = Edit(inode);
  Leave(inode);
  zones_.inodes().SetPlace(inode, parent, std::string(name));
  record.zone_root = zone_root;
  ChargeGrowth(inode, 0);
  ExtendReach(inode);
  if (!moves) return;

  const Prefix to = PrefixOf(inode);
  if (metadata) batch().Move(Index::kMetadata, from, to.bytes());
  if (data) batch().Move(Index::kData, from, to.bytes());
  inode.streak = {};
  ++zones_.moves_;
}

void Transaction::ExtendReach(const Inode& inode) {
  for (const Inode* at = &inode; !at->record.zone_root; at = at->parent) {
    const auto reach = static_cast<uint32_t>(StepOf(at->name) + at->record.reach);
    if (reach <= at->parent->record.reach) return;
    Edit(*at->parent).reach = reach;
  }
}

void Transaction::Charge(Inode& directory, int64_t bytes) {
  if (bytes == 0) return;
  for (Inode* at = &directory;; at = at->parent) {
    Remember(*at);
    uint64_t& counter = at->record.subtree_bytes;
    counter =
        bytes < 0 ? SaturatingSub(counter, -bytes) : std::min<uint64_t>(counter + bytes, INT64_MAX);
    if (at->record.zone_root) return;
  }
}

void Transaction::ChargeGrowth(const Inode& inode, uint64_t before_bytes) {
  if (inode.record.zone_root) return;
  Charge(*inode.parent, static_cast<int64_t>(inode.record.usage_bytes() - before_bytes));
}

bool Transaction::HasDrifted(const Inode& inode) const {
  const auto [least, most] = std::minmax(inode.record.subtree_bytes, inode.saved_subtree_bytes);
  return most - least > zones_.zone_bytes() / kDriftDivisor;
}

void Transaction::WriteRecord(const Inode& inode) {
  const std::string key = EncodeInode(inode, zones_.value_);
  batch().Insert(Index::kMetadata, key, zones_.value_);
}

void Transaction::Apply(Urgency urgency) {
  for (Undo& undo : undo_) {
    undo.write = !undo.destroyed && (undo.write || HasDrifted(*undo.inode));
    if (undo.write) WriteRecord(*undo.inode);
    census_.reserved_blocks =
        SaturatingSub(census_.reserved_blocks, undo.record.attributes.reserved_blocks) +
        (undo.destroyed ? 0 : undo.inode->attributes().reserved_blocks);
  }
  if (census_ != zones_.census_) {
    batch().Insert(Index::kMetadata, kCensusKey, EncodeCensus(census_));
  }
  // Once the batch is applied, nothing may fail.
  const size_t untidy = zones_.untidy_.size() + former_places_.size() + undo_.size();
  if (untidy > zones_.untidy_.capacity()) zones_.untidy_.reserve(2 * untidy);
  zones_.SetAsideFor(census_);
  if (!batch().empty()) zones_.store().Apply(batch(), urgency);
  Finish();
}

void Transaction::Finish() noexcept {
  pinned_ = kNoInode;
  zones_.census_ = census_;
  for (const FormerPlace& former : former_places_) {
    if (former.parent != nullptr) zones_.untidy_.push_back(former.parent->number());
  }
  former_places_.clear();
  for (const Undo& undo : undo_) {
    Inode& inode = *undo.inode;
    inode.undo_slot = 0;
    if (undo.destroyed) {
      zones_.merge_candidates_.erase(inode.number());
      zones_.inodes().Drop(inode);
    } else if (undo.write) {
      inode.saved_subtree_bytes = inode.record.subtree_bytes;
      zones_.untidy_.push_back(inode.number());
    }
  }
  undo_.clear();
}

}  // namespace epsfs
