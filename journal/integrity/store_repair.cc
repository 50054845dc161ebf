// StoreIntegrity::Repair. A repair writes one new checkpoint: the trees without their lost
// segments, a space map made from those trees, and the same log. Like any checkpoint, it overwrites
// nothing that is in use and writes the superblock last, so a crash leaves the volume as it was.
#include <set>

#include "base/error.h"
#include "betree/integrity/salvage.h"
#include "betree/walk.h"
#include "journal/engine.h"
#include "journal/integrity/store_check.h"
#include "journal/recovery.h"

namespace epsfs {
namespace {

constexpr auto kHeal = SegmentReader::Healing::kHeal;

class StoreRepair {
 public:
  StoreRepair(Device& device, const Environment& environment, Findings& findings)
      : environment_(environment),
        findings_(findings),
        device_(device, environment, false),
        superblock_(ReadSuperblock(device_)),
        reader_(device_, environment, superblock_.geometry),
        allocator_(superblock_.geometry),
        layout_(superblock_.features.Has(kPagedSpaceMap) ? SpaceLayout::Paged(superblock_.geometry)
                                                         : SpaceLayout::Flat(superblock_.geometry)),
        manifest_{.space_map = SpaceMap(layout_, reader_)} {}

  bool Run(RepairScope scope) {
    for (const std::string& fault : InspectSuperblocks(device_, superblock_)) {
      findings_.Corrected(fault + "; written anew");
    }
    // As on any opening, the superblock must be durable before the space that it freed is reused.
    device_.Flush();
    if (!ChooseCheckpoint()) return false;
    const bool catalog_is_lost = !ReadCatalog();
    CheckTrees();
    // The losses of the log are found again when it is replayed.
    Losses in_log;
    Recovery recovery{device_, environment_, superblock_, CommitMark::Read(device_, superblock_),
                      reader_, allocator_,   &in_log};
    recovery.FindEnd();
    const std::vector<Casualty> casualties = SortOutSnapshots();
    if (recovery.lost_bindings > 0) {
      findings_.Problem(fmt::format("the log binds {} lost segments", recovery.lost_bindings));
    }
    const bool loses = catalog_is_lost || !casualties.empty() || !manifest_.losses.empty() ||
                       !in_log.empty() || recovery.lost_bindings > 0;
    if (loses && scope == RepairScope::kLossless) {
      device_.Flush();
      return false;
    }
    for (const auto& [name, how] : casualties)
      findings_.Damaged(fmt::format("/{}/{}", kSnapshotsName, name), how);
    Commit();
    return true;
  }

 private:
  struct Casualty {
    std::string snapshot;
    std::string_view how;
  };
  // A segment with no good copy. Every checkpoint from its birth up to `found_in` holds it.
  struct Lost {
    Pointer pointer;
    CheckpointNumber found_in{};
    bool can_stay = false;
  };

  bool HasBothCrowns(const std::optional<Manifest>& manifest) {
    return manifest && std::ranges::all_of(manifest->crowns, [&](const Pointer& crown) {
             return reader_.Inspect(crown).raw.has_value();
           });
  }

  // If a crown is lost, tries the checkpoint before, which loses less than giving up a whole tree.
  bool ChooseCheckpoint() {
    reader_.Inspect(superblock_.manifest, kHeal).Report("manifest", findings_);
    std::optional<Manifest> chosen = Manifest::ReadRoots(superblock_, reader_);
    if (!HasBothCrowns(chosen)) {
      const std::optional<Superblock> previous = ReadPreviousSuperblock(device_, superblock_);
      auto older = previous ? Manifest::ReadRoots(*previous, reader_) : std::nullopt;
      if (HasBothCrowns(older)) {
        findings_.Problem("the root of the last checkpoint is lost; using the one before");
        chosen = std::move(older);
        chosen->losses.CutHistory();
        superblock_.manifest = previous->manifest;
        // Skip a number, so as to overwrite the damaged checkpoint's slots and not the good one's.
        superblock_.checkpoint = Next(superblock_.checkpoint);
        superblock_.clean = true;  // The log builds on the lost checkpoint, so ignore it.
      }
    }
    if (!chosen) {
      findings_.Problem("no checkpoint has a manifest left, so the trees cannot be found");
      return false;
    }
    manifest_ = std::move(*chosen);
    return true;
  }

  // False if the catalog is lost. Also undoes a receive that was cut short.
  bool ReadCatalog() {
    if (!manifest_.catalog_pointer) return true;
    try {
      catalog_ = Catalog::Decode(reader_.Read(manifest_.catalog_pointer));
    } catch (const Error& error) {
      findings_.Problem(fmt::format("every snapshot is lost with their catalog: {}", error.what()));
      return false;
    }
    if (const Catalog::Entry* restore_point = catalog_.restore_point()) {
      manifest_.crowns = restore_point->crowns;
      catalog_.entries.pop_back();
      received_in_part_ = true;
      superblock_.clean = true;  // The log holds only more of the receive, so ignore it.
    }
    return true;
  }

  // A snapshot keeps its lost segments, which give EIO. A snapshot that has lost a node is removed,
  // since nobody could later tell what deleting it frees. Returns the newly harmed snapshots.
  std::vector<Casualty> SortOutSnapshots() {
    // A lost segment cannot stay if it lies outside the volume, or where the log binds another.
    for (Lost& lost : lost_in_snapshots_) {
      lost.pointer.ForEachExtent(
          [&](Extent extent) { lost.can_stay &= allocator_.IsFree(extent); });
    }
    std::vector<Casualty> casualties;
    const Catalog before = catalog_;
    catalog_.lost_segments.clear();
    std::erase_if(catalog_.entries, [&](const Catalog::Entry& entry) {
      bool harmed = false;
      for (const auto& [pointer, found_in, can_stay] : lost_in_snapshots_) {
        if (entry.checkpoint < pointer.birth || entry.checkpoint > found_in) continue;
        if (!can_stay) {
          casualties.push_back({entry.name, "the snapshot has lost its structure, and is deleted"});
          return true;
        }
        harmed |= !before.IsLost(pointer);
        catalog_.lost_segments.emplace(pointer.address(), pointer.checksum);
      }
      if (harmed)
        casualties.push_back(
            {entry.name, "parts of the snapshot cannot be read; epsfs scrub names them"});
      return false;
    });
    return casualties;
  }

  void CheckTrees() {
    std::optional<CheckedManifest> old = CheckManifest(superblock_, reader_, kHeal, findings_);
    SpaceTally tally(old ? old->used_bytes : 0, findings_);
    const auto claim = [&](const Pointer& pointer) { return tally.Claim(pointer); };
    for (const Index index : kIndexes) {
      const auto lose = [&](const Pointer& pointer, const LostKeys& keys) {
        lost_in_snapshots_.push_back({pointer, CheckpointNumber{UINT64_MAX}, keys.can_stay});
        lost_.emplace(pointer.address(), pointer.checksum);
        manifest_.losses.Add(index, keys);
      };
      TreeChecker(reader_, kHeal, findings_, NameOf(index), {.claim = claim, .lose = lose})
          .CheckTree(manifest_.crowns[index]);
    }
    for (auto entry = catalog_.entries.rbegin(); entry != catalog_.entries.rend(); ++entry) {
      const auto lose = [&](const Pointer& pointer, const LostKeys& keys) {
        lost_in_snapshots_.push_back({pointer, entry->checkpoint, keys.can_stay});
      };
      for (const Index index : kIndexes) {
        TreeChecker(reader_, kHeal, findings_, NameOf(*entry, index),
                    {.claim = claim,
                     .lose = lose,
                     .skip = [&](const Pointer& pointer) { return tally.Has(pointer); }})
            .CheckTree(entry->crowns[index]);
      }
    }
    if (old && old->map_is_whole) {
      ExtentSet listed = old->space_map.ReadAll();
      for (const std::string& line : tally.Compare(listed)) findings_.Corrected(line);
      // The trees of a receive that was cut short are in no tally, and in use until the commit.
      if (received_in_part_) abandoned_space_ = std::move(listed);
    }
    if (old) {
      for (const Pointer& page : old->space_map.directory().pages()) tally.Claim(page);
      if (layout_.paged() && old->space_map.layout().paged()) layout_ = old->space_map.layout();
    }
    if (manifest_.catalog_pointer) tally.Claim(manifest_.catalog_pointer);
    tally.Claim(superblock_.manifest);
    old_space_ = tally.used();
  }

  void Commit() {
    // A segment may be lost because one that the log binds has taken its space.
    for (const ExtentSet* space : {&old_space_, &abandoned_space_}) {
      space->ForEachIn(kEverywhere, [&](Extent extent) { allocator_.ClaimWhatIsFree(extent); });
    }
    superblock_.checkpoint = Next(superblock_.checkpoint);
    manifest_.space_map = SpaceMap(layout_, reader_);
    Reservation reservation(allocator_);
    SegmentWriter writer({device_, allocator_, environment_.executor, superblock_.codec},
                         reservation);
    Salvager salvager(
        {reader_, writer, manifest_.space_map, superblock_.checkpoint, [&](const Pointer& pointer) {
           return lost_.contains({pointer.address(), pointer.checksum});
         }});
    for (Pointer& crown : manifest_.crowns) crown = salvager.Salvage(crown);
    for (const Catalog::Entry& entry : catalog_.entries) {
      for (const Pointer& crown : entry.crowns) {
        WalkPointers(reader_, crown, [&](const Pointer& pointer) {
          if (manifest_.space_map.WasAdded(pointer)) return false;
          manifest_.space_map.Add(pointer);
          return true;
        });
      }
    }
    manifest_.catalog_pointer = {};
    manifest_.catalog = std::make_shared<Catalog>(catalog_);
    manifest_.Write(writer, superblock_);
    writer.Finish();
    CommitSuperblock(device_, superblock_);
  }

  const Environment environment_;
  Findings& findings_;
  FailStopDevice device_;
  Superblock superblock_;
  SegmentReader reader_;
  Allocator allocator_;
  SpaceLayout layout_;  // Of the new space map.
  Manifest manifest_;
  std::set<std::pair<uint64_t, uint64_t>> lost_;  // Addresses and checksums.
  Catalog catalog_;
  std::vector<Lost> lost_in_snapshots_;  // Some may be only in the live trees.
  bool received_in_part_ = false;
  ExtentSet old_space_;
  ExtentSet abandoned_space_;
};

}  // namespace

bool StoreIntegrity::Repair(Device& device, const Environment& environment, RepairScope scope,
                            Findings& findings) {
  return StoreRepair(device, environment, findings).Run(scope);
}

const Losses& StoreIntegrity::losses() const { return engine_.losses; }

void StoreIntegrity::ForgetLosses() const {
  engine_.losses = {};
  engine_.checkpointer.Amend({.losses = &engine_.losses});
}

}  // namespace epsfs
