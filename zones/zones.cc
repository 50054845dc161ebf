#include "zones/zones.h"

#include <algorithm>
#include <utility>

#include "base/cancellation.h"
#include "base/error.h"
#include "journal/no_wait.h"
#include "zones/file_data.h"
#include "zones/holes.h"
#include "zones/transaction.h"

namespace epsfs {
namespace {

// A zone merges below this share of the zone size.
constexpr uint64_t kMergeDivisor = 8;
// A zone that does not fit in the list becomes a candidate again when it next changes.
constexpr size_t kMaxMergeCandidates = 4096;

std::string ReadRequired(const StoreReader& reader, std::string_view key, const char* what) {
  std::string value;
  if (!reader.Get(Index::kMetadata, key, value)) FailDamaged("the volume has no {}", what);
  return value;
}

}  // namespace

uint64_t CountZones(const StoreReader& reader) {
  uint64_t zones = 0;
  for (KeyRange rest = AllZones();; ++zones) {
    InodeNumber least{kInodeNumberLimit};
    for (const Index index : kIndexes) {
      Cursor cursor = reader.Scan(index, rest, 1);
      if (cursor.Next())
        least = std::min(least, StepsOf(ParseKey(index, cursor.key()).prefix).front().inode);
    }
    if (Raw(least) == kInodeNumberLimit) return zones;
    rest.begin = Prefix(ZoneRootedAt(least)).Everything().end;
  }
}

void Zones::Format(Store& store, uint64_t zone_bytes, const Attributes& root) {
  std::string home;
  const std::string key = EncodeInode({.record = {.attributes = root, .zone_root = true}}, home);
  Batch batch;
  batch.Insert(Index::kMetadata, key, home);
  batch.Insert(Index::kMetadata, kSettingsKey, EncodeNumber(zone_bytes));
  batch.Insert(Index::kMetadata, kCensusKey,
               EncodeCensus({.next_inode = Raw(kRootInode) + 1, .inodes = 1}));
  store.Apply(batch, Urgency::kGrow);
}

Zones::Zones(Store& store, const StoreReader& reader, Environment environment,
             const ZoneOptions& options)
    : store_(store),
      reader_(reader),
      live_(&reader == &store.reader()),
      environment_(std::move(environment)),
      options_(options),
      zone_bytes_(DecodeNumber(ReadRequired(reader, kSettingsKey, "zone size"), "zone size")),
      census_(DecodeCensus(ReadRequired(reader, kCensusKey, "inode census"))),
      inodes_(reader, options.memory_bytes) {
  SetAsideFor(census_);
  if (!writable()) return;
  LoadOrphans();
  RequireOrphans();
  const uint64_t before = census_.inodes;
  Tidy();
  stats_.recovered_orphans = before - census_.inodes;
}

void Zones::SetAsideFor(const Census& census) {
  if (std::exchange(set_aside_blocks_, census.reserved_blocks) == census.reserved_blocks) return;
  if (live_) store_.SetAside(census.reserved_blocks * kReservedBlockBytes);
}

template <typename Work>
int Zones::Attempt(const char* what, InodeNumber number, const Work& work) {
  const Cancellation::Scope upkeep(nullptr);  // Cancelling an operation must not cancel its upkeep.
  try {
    work();
    return 0;
  } catch (const Error& error) {
    if (error.code() != ENOSPC) {
      environment_.Report("cannot {} inode {}: {}", what, Raw(number), error.what());
    }
    return error.code();
  } catch (const std::bad_alloc&) {
    environment_.Report("cannot {} inode {}: memory ran out", what, Raw(number));
    return ENOMEM;
  }
}

// All orphans are loaded before any is reclaimed, so that each directory knows its orphans.
void Zones::LoadOrphans() noexcept {
  const NoWait no_wait(false);
  orphans_missing_ = false;
  const int failure = Attempt("list the orphans below", kRootInode, [&] {
    for (Cursor cursor = reader_.Scan(Index::kMetadata, AllOrphans()); cursor.Next();) {
      const InodeNumber number = ParseKey(Index::kMetadata, cursor.key()).owner;
      const auto load = [&] { inodes_.Find(number, InodeTable::Orphans::kLoad); };
      orphans_missing_ |= Attempt("load orphaned", number, load) == ENOMEM;
      untidy_.push_back(number);
    }
  });
  orphans_missing_ |= failure == ENOMEM;
}

void Zones::RequireOrphans() {
  if (orphans_missing_) LoadOrphans();
  if (orphans_missing_) Fail(ENOMEM, "there is no memory for the files that are open and deleted");
}

void Zones::SetMemoryBytes(uint64_t bytes) {
  options_.memory_bytes = bytes;
  inodes_.SetBudget(bytes);
}

void Zones::Atomically(const std::function<void()>& work) {
  const Census census = census_;
  try {
    store_.Atomically(work);
  } catch (...) {
    SetAsideFor(census_ = census);
    inodes_.Reset(InodeNumber{census.next_inode});
    LoadOrphans();
    throw;
  }
}

void Zones::Close() noexcept {
  const NoWait no_wait(false);
  inodes_.UnpinAll();
  // If this fails, the next mount reclaims the orphans, and counters that drift do no harm.
  Attempt("tidy up below", kRootInode, [&] {
    for (const Inode& inode : inodes_.all()) {
      if (inode.orphan()) untidy_.push_back(inode.number());
    }
    Tidy();
    std::vector<InodeNumber> unsaved;
    for (const Inode& inode : inodes_.all()) {
      if (inode.record.subtree_bytes != inode.saved_subtree_bytes)
        unsaved.push_back(inode.number());
    }
    for (const InodeNumber number : unsaved) SaveCounter(inodes_.Get(number));
  });
  merge_candidates_.clear();
  closed_ = true;
}

void Zones::Unpin(InodeNumber number, uint64_t pins) noexcept {
  if (!inodes_.Unpin(number, pins)) return;
  const Inode* inode = inodes_.FindInMemory(number);
  if (inode == nullptr || !inode->orphan()) return;
  Attempt("reclaim", number, [&] { untidy_.push_back(number); });
}

void Zones::Tidy() {
  if (store_.IsStaging() || orphans_missing_) return;
  while (!untidy_.empty()) {
    // The inode stays in the list until its upkeep is over, which may add others after it.
    const auto position = std::ssize(untidy_) - 1;
    const InodeNumber number = untidy_.back();
    Attempt("tidy", number, [&] { TidyOne(number); });
    untidy_.erase(untidy_.begin() + position);
  }
  inodes_.Trim([this](Inode& inode) {
    // Upkeep finds only inodes that are in memory.
    if (std::ranges::find(parked_, inode.number()) != parked_.end()) return false;
    try {
      SaveCounter(inode);
      return true;
    } catch (const WouldWait&) {
      return false;  // Another inode can go instead, so that a lookup need not wait for the store.
    }
  });
}

void Zones::MoveAll(std::vector<InodeNumber>& from, std::vector<InodeNumber>& to) noexcept {
  Attempt("tidy up below", kRootInode, [&] { to.insert(to.end(), from.begin(), from.end()); });
  from.clear();
}

void Zones::TidyOne(InodeNumber number) {
  Inode* inode = inodes_.FindInMemory(number);
  if (inode == nullptr) return;
  if (inode->orphan() && inode->children == 0 && !inodes_.pinned(number)) {
    Reclaim(*inode);
  } else {
    Rebalance(*inode);
  }
}

void Zones::Reclaim(Inode& orphan) {
  if (!writable()) return;
  Attempt("reclaim", orphan.number(), [&] {
    // Without rangecasts a file goes block by block, in as many batches as that takes.
    while (!options_.rangecast && orphan.record.data_end != 0) {
      const uint64_t keep = SaturatingSub(orphan.record.data_end, MaxBlocksPerBatch(store_));
      Transaction transaction(*this);
      ResizeFile(transaction, orphan, keep * kFileBlockBytes);
      transaction.Apply(Urgency::kFree);
    }
    Transaction transaction(*this);
    EraseAllKeys(transaction, orphan);
    transaction.Destroy(orphan);
    transaction.Apply(Urgency::kFree);
  });
}

// Only a zone's root may hold more than the zone size, since renaming it moves nothing.
void Zones::Rebalance(Inode& inode) {
  Inode* at = &inode;
  for (; !at->record.zone_root; at = at->parent) {
    if (at->record.usage_bytes() > zone_bytes_) SetZoneRoot(*at, true);
  }
  if (IsSmallZone(*at) && merge_candidates_.size() < kMaxMergeCandidates) {
    merge_candidates_.insert(at->number());
  }
}

void Zones::SplitBeforeWrite(Inode& file, uint64_t offset, uint64_t size_bytes) {
  if (file.record.zone_root || store_.IsStaging()) return;
  const Attributes& attributes = file.attributes();
  const uint64_t data_bytes = std::min(std::max(attributes.size_bytes, offset + size_bytes),
                                       (attributes.blocks * kFileBlockBytes) + size_bytes);
  if (file.record.xattr_bytes + data_bytes > zone_bytes_) SetZoneRoot(file, true);
}

bool Zones::IsSmallZone(const Inode& root) const {
  return root.record.zone_root && !root.standalone() && !root.orphan() &&
         root.record.usage_bytes() < zone_bytes_ / kMergeDivisor &&
         FitsBelow(root, *root.parent, root.name);
}

bool Zones::ParentHasRoomFor(const Inode& root) const {
  for (const Inode* at = root.parent; !at->record.zone_root; at = at->parent) {
    if (at->record.usage_bytes() + root.record.usage_bytes() > zone_bytes_) return false;
  }
  return true;
}

void Zones::MergeOne() {
  const InodeNumber number = *merge_candidates_.begin();
  Attempt("merge the zone of", number, [&] {
    Inode* root = inodes_.Find(number);
    if (root != nullptr && IsSmallZone(*root) && ParentHasRoomFor(*root)) SetZoneRoot(*root, false);
  });
  merge_candidates_.erase(number);
}

void Zones::SetZoneRoot(Inode& inode, bool zone_root) {
  // A full store drains before it refuses a batch, so do not ask for a copy that cannot fit.
  if (inode.unmovable || !writable() ||
      store_.space().available_bytes < inode.record.usage_bytes()) {
    return;
  }
  const int failure = Attempt(zone_root ? "split off" : "merge", inode.number(), [&] {
    Transaction transaction(*this);
    transaction.Relocate(inode, inode.parent, inode.name, zone_root);
    transaction.Apply(Urgency::kRearrange);
    ++(zone_root ? stats_.splits : stats_.merges);
  });
  inode.unmovable = failure != 0 && failure != ENOSPC && failure != ENOMEM;
}

void Zones::SaveCounter(Inode& directory) {
  if (directory.record.subtree_bytes == directory.saved_subtree_bytes || !writable()) return;
  Attempt("save the size of", directory.number(), [&] {
    Transaction transaction(*this);
    transaction.Edit(directory);
    transaction.Apply(Urgency::kRearrange);
  });
}

}  // namespace epsfs
