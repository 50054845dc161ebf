// The inodes of a volume, laid out in zones over a store (see docs/zones.md).
//
// An operation changes inodes through a Transaction, with names.h, file_data.h and xattrs.h. This
// class does the upkeep afterwards: it splits and merges zones, reclaims orphans and evicts inodes.
// No user can observe that upkeep, so each step is a batch of its own, and is allowed to fail.
// Under a NoWait (journal/no_wait.h), a step may also throw WouldWait, and can then be repeated.
#pragma once

#include <atomic>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "base/environment.h"
#include "journal/store.h"
#include "zones/inode_table.h"

namespace epsfs {

struct ZoneOptions {
  uint64_t memory_bytes = 0;  // For the inode table.
  bool late_binding = true;
  bool rangecast = true;
};

struct ZoneStats {
  uint64_t splits = 0;
  uint64_t merges = 0;
  uint64_t recovered_orphans = 0;
};

// Counts the zones that hold any key, with one seek for each. Takes no lock.
uint64_t CountZones(const StoreReader& reader);

// Not thread-safe.
class Zones {
 public:
  // Gives an empty store its root directory.
  static void Format(Store& store, uint64_t zone_bytes, const Attributes& root);

  // `reader` is the store's own, or that of a snapshot, in which case the zones are read-only.
  // Opening writable zones reclaims the orphans that a crash left.
  Zones(Store& store, const StoreReader& reader, Environment environment,
        const ZoneOptions& options);

  // Drops every pin, reclaims every orphan and saves the subtree counters. Only reads may follow.
  void Close() noexcept;

  // Applies the transactions of `work`, which see each other's changes, as one batch. After a
  // failure, every reference to an Inode is invalid.
  void Atomically(const std::function<void()>& work);
  // Does the upkeep. Call this after each operation. It invalidates every reference to an Inode.
  // Throws nothing but WouldWait.
  void Tidy();
  // After a WouldWait from Tidy, the caller parks the unfinished upkeep while it waits. Otherwise
  // the Tidy of every other operation would wait too. Unpark hands all of it back to Tidy.
  void Park() noexcept { MoveAll(untidy_, parked_); }
  void Unpark() noexcept { MoveAll(parked_, untidy_); }
  bool has_parked() const { return !parked_.empty(); }
  // An orphan that loses its last pin is reclaimed by the next Tidy.
  void Unpin(InodeNumber number, uint64_t pins) noexcept;

  // Gives the file its own zone now if the write would take it over the zone size, so that the new
  // bytes are not written only to be moved.
  void SplitBeforeWrite(Inode& file, uint64_t offset, uint64_t size_bytes);

  // Loads every orphan, so that the next Tidy retries any that a full store could not reclaim.
  void LoadOrphans() noexcept;
  // Every orphan must be in memory before an inode is used. Throws ENOMEM if they cannot be loaded.
  void RequireOrphans();
  void SetMemoryBytes(uint64_t bytes);

  // Zones that have shrunk wait for MergeOne, which is meant for when the volume is idle.
  bool merges_pending() const { return !merge_candidates_.empty(); }
  void MergeOne();

  Store& store() const { return store_; }
  const StoreReader& reader() const { return reader_; }
  InodeTable& inodes() { return inodes_; }
  bool writable() const { return live_ && !closed_ && !store_.read_only(); }
  const ZoneOptions& options() const { return options_; }
  uint64_t zone_bytes() const { return zone_bytes_; }
  const Census& census() const { return census_; }
  // How many inodes have had their keys moved since the volume was opened.
  uint64_t moves() const { return moves_; }
  const ZoneStats& stats() const { return stats_; }

 private:
  friend class Transaction;

  // Runs upkeep that may fail. Logs any failure but ENOSPC, and returns its errno, or 0.
  // WouldWait is no failure, and passes through.
  template <typename Work>
  int Attempt(const char* what, InodeNumber number, const Work& work);

  void MoveAll(std::vector<InodeNumber>& from, std::vector<InodeNumber>& to) noexcept;
  void TidyOne(InodeNumber number);
  void SetAsideFor(const Census& census);
  void Reclaim(Inode& orphan);
  void Rebalance(Inode& inode);
  bool IsSmallZone(const Inode& root) const;
  bool ParentHasRoomFor(const Inode& root) const;
  void SetZoneRoot(Inode& inode, bool zone_root);
  void SaveCounter(Inode& directory);

  Store& store_;
  const StoreReader& reader_;
  const bool live_;  // Not a snapshot.
  const Environment environment_;
  ZoneOptions options_;
  const uint64_t zone_bytes_;
  Census census_;
  uint64_t set_aside_blocks_ = 0;  // The count that Store::SetAside was last called for.
  InodeTable inodes_;
  std::vector<InodeNumber> untidy_;  // Inodes changed or unpinned since the last Tidy.
  std::vector<InodeNumber> parked_;
  std::set<InodeNumber> merge_candidates_;
  uint64_t moves_ = 0;
  bool closed_ = false;
  bool orphans_missing_ = false;  // Memory ran out while the orphans were being loaded.
  ZoneStats stats_;
  // The open transaction's buffers, which are kept here to save allocations.
  Batch batch_;
  std::string value_;
};

}  // namespace epsfs
