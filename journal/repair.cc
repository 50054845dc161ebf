// Store::Repair. It makes one checkpoint as any other is made, with nothing overwritten and the
// superblock last: the trees less what is lost, a space map made from them, and the same log.
#include <set>

#include "base/error.h"
#include "betree/salvage.h"
#include "journal/check.h"
#include "journal/checkpoint.h"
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
        manifest_{.space_map = SpaceMap(superblock_.geometry)} {}

  bool Run(RepairScope scope) {
    for (const std::string& fault : InspectSuperblocks(device_, superblock_)) {
      findings_.Corrected(fault + "; written anew");
    }
    // As on any opening, the superblock must be durable before the space that it freed is reused.
    device_.Flush();
    if (!ChooseCheckpoint()) return false;
    CheckTrees();
    // The losses of the log are found again when it is replayed.
    Losses in_log;
    Recovery recovery{device_, environment_, superblock_, reader_, allocator_, &in_log};
    recovery.FindEnd();
    if (recovery.lost_bindings > 0) {
      findings_.Problem(fmt::format("the log binds {} lost segments", recovery.lost_bindings));
    }
    const bool loses = !manifest_.losses.empty() || !in_log.empty() || recovery.lost_bindings > 0;
    if (loses && scope == RepairScope::kLossless) {
      device_.Flush();
      return false;
    }
    Commit();
    return true;
  }

 private:
  std::optional<Manifest> ReadRoots(const Superblock& superblock) {
    return Manifest::ReadWithoutSpaceMap(superblock, reader_);
  }

  bool HasBothCrowns(const std::optional<Manifest>& manifest) {
    return manifest && std::ranges::all_of(manifest->crowns, [&](const Pointer& crown) {
             return reader_.Inspect(crown).raw.has_value();
           });
  }

  // Going back one checkpoint, if its space has not been reused, loses less than a whole tree.
  bool ChooseCheckpoint() {
    reader_.Inspect(superblock_.manifest, kHeal).Report("manifest", findings_);
    std::optional<Manifest> chosen = ReadRoots(superblock_);
    if (!HasBothCrowns(chosen)) {
      const std::optional<Superblock> previous = ReadPreviousSuperblock(device_, superblock_);
      if (auto older = previous ? ReadRoots(*previous) : std::nullopt; HasBothCrowns(older)) {
        findings_.Problem("the root of the last checkpoint is lost; using the one before");
        chosen = std::move(older);
        chosen->losses.CutHistory();
        superblock_.manifest = previous->manifest;
        // The next number but one has the useless slots, and leaves those of the good one alone.
        superblock_.checkpoint = Next(superblock_.checkpoint);
        superblock_.clean = true;  // The log follows on from what is lost.
      }
    }
    if (!chosen) {
      findings_.Problem("no checkpoint has a manifest left, so the trees cannot be found");
      return false;
    }
    manifest_ = std::move(*chosen);
    return true;
  }

  void CheckTrees() {
    const std::optional<Manifest> old = CheckManifest(superblock_, reader_, kHeal, findings_);
    SpaceTally tally(old ? old->space_map.used().bytes() : 0, findings_);
    for (const Index index : kIndexes) {
      const auto lose = [&](const Pointer& pointer, const LostKeys& keys) {
        lost_.emplace(pointer.address(), pointer.checksum);
        manifest_.losses.Add(index, keys);
      };
      TreeChecker(
          reader_, kHeal, findings_, NameOf(index),
          {.claim = [&](const Pointer& pointer) { return tally.Claim(pointer); }, .lose = lose})
          .CheckTree(manifest_.crowns[index]);
    }
    if (old) {
      for (const std::string& line : tally.Compare(old->space_map)) findings_.Corrected(line);
      for (const Pointer& page : old->space_map.pages()) tally.Claim(page);
    }
    tally.Claim(superblock_.manifest);
    old_space_ = tally.used();
  }

  void Commit() {
    // A segment may be lost because one that the log binds has taken its space.
    old_space_.ForEachIn(kEverywhere, [&](Extent extent) { allocator_.ClaimWhatIsFree(extent); });
    superblock_.checkpoint = Next(superblock_.checkpoint);
    Reservation reservation(allocator_);
    SegmentWriter writer({device_, allocator_, environment_.executor, superblock_.codec},
                         reservation);
    Salvager salvager(
        {reader_, writer, manifest_.space_map, superblock_.checkpoint, [&](const Pointer& pointer) {
           return lost_.contains({pointer.address(), pointer.checksum});
         }});
    for (Pointer& crown : manifest_.crowns) crown = salvager.Salvage(crown);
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
  Manifest manifest_;
  std::set<std::pair<uint64_t, uint64_t>> lost_;  // Addresses and checksums.
  ExtentSet old_space_;
};

}  // namespace

bool Store::Repair(Device& device, const Environment& environment, RepairScope scope,
                   Findings& findings) {
  return StoreRepair(device, environment, findings).Run(scope);
}

}  // namespace epsfs
