#include "journal/integrity/store_check.h"

#include <algorithm>

#include "base/error.h"
#include "betree/integrity/tree_check.h"
#include "journal/engine.h"

namespace epsfs {
namespace {

// If `left` has space that `right` lacks, adds a line that says so and ends with `what`.
void DescribeExcess(ExtentSet left, const ExtentSet& right, std::string_view what,
                    std::vector<std::string>& lines) {
  right.ForEachIn(kEverywhere, [&](Extent extent) { left.Remove(extent); });
  if (const auto first = left.From(0)) {
    lines.push_back(
        fmt::format("{} bytes, the first at {}, are {}", left.bytes(), first->offset, what));
  }
}

}  // namespace

std::string NameOf(const Snapshot& snapshot, Index index) {
  return fmt::format("snapshot '{}', {}", snapshot.name, NameOf(index));
}

bool SpaceTally::Claim(const Pointer& pointer) {
  bool fresh = true;
  pointer.ForEachExtent([&](Extent extent) {
    fresh = fresh && !used_.Overlaps(extent);
    used_.Add(extent);
    used_bytes_ += extent.bytes;
  });
  findings_.Progress("segments", std::min(used_bytes_, expected_bytes_), expected_bytes_);
  return fresh;
}

std::vector<std::string> SpaceTally::Compare(const ExtentSet& listed) const {
  std::vector<std::string> lines;
  DescribeExcess(used_, listed, "in use but marked free", lines);
  DescribeExcess(listed, used_, "marked used but belong to nothing", lines);
  return lines;
}

std::optional<CheckedManifest> CheckManifest(const Superblock& superblock, SegmentReader& reader,
                                             SegmentReader::Healing healing, Findings& findings) {
  const SegmentReader::Inspection inspection = reader.Inspect(superblock.manifest, healing);
  inspection.Report("manifest", findings);
  if (!inspection.raw) return std::nullopt;
  std::optional<CheckedManifest> manifest;
  try {
    manifest = CheckedManifest{Manifest::Read(superblock.manifest, superblock.geometry, reader)};
  } catch (const Error& error) {
    findings.Problem(fmt::format("the space map is lost, or the catalog: {}", error.what()));
    return std::nullopt;
  }
  try {
    manifest->used_bytes = manifest->space_map.Verify();
    manifest->map_is_whole = true;
  } catch (const Error& error) {
    findings.Problem(fmt::format("the space map is lost in part: {}", error.what()));
  }
  for (const SegmentReader::Inspection& page : reader.InspectAll(
           manifest->space_map.directory().pages(), healing, [](size_t, const std::string&) {})) {
    page.Report("space map", findings);
  }
  if (manifest->catalog_pointer)
    reader.Inspect(manifest->catalog_pointer, healing).Report("catalog", findings);
  return manifest;
}

void StoreIntegrity::Check(Findings& findings) const {
  engine_.checkpointer.Inspect([&](const Superblock& superblock) {
    SegmentReader& reader = engine_.segments;
    constexpr auto kLeave = SegmentReader::Healing::kLeave;
    for (const std::string& fault : InspectSuperblocks(engine_.device, superblock))
      findings.Problem(fault);
    std::optional<CheckedManifest> manifest = CheckManifest(superblock, reader, kLeave, findings);
    if (!manifest) return;

    // Opening the volume has shown that the segments which the map leaves out do not overlap one
    // another. It may not have compared them with the map.
    const ExtentSet listed = manifest->map_is_whole ? manifest->space_map.ReadAll() : ExtentSet();
    const auto is_unlisted = [&](const Pointer& pointer) {
      bool unlisted = true;
      pointer.ForEachExtent([&](Extent extent) { unlisted &= !listed.Overlaps(extent.Outer()); });
      return unlisted;
    };
    if (!is_unlisted(superblock.manifest) || !is_unlisted(manifest->catalog_pointer) ||
        !std::ranges::all_of(manifest->space_map.directory().pages(), is_unlisted)) {
      findings.Problem("the space map lists space that it, the manifest or the catalog lies in");
    }

    SpaceTally tally(manifest->used_bytes, findings);
    for (const Index index : kIndexes) {
      TreeChecker(reader, kLeave, findings, NameOf(index),
                  {.claim = [&](const Pointer& pointer) { return tally.Claim(pointer); }})
          .CheckTree(manifest->crowns[index]);
      // Also check the segments that the log binds.
      TreeChecker(reader, kLeave, findings, NameOf(index), {.claim = is_unlisted})
          .CheckSegments(engine_.state.BoundSegments(index));
    }
    const Catalog& catalog = *manifest->catalog;
    const auto is_accounted_for = [&](const Pointer& pointer) {
      return tally.Has(pointer) || (catalog.IsLost(pointer) && tally.Claim(pointer));
    };
    for (auto entry = catalog.entries.rbegin(); entry != catalog.entries.rend(); ++entry) {
      for (const Index index : kIndexes) {
        TreeChecker(reader, kLeave, findings, NameOf(*entry, index),
                    {.claim = [&](const Pointer& pointer) { return tally.Claim(pointer); },
                     .skip = is_accounted_for})
            .CheckTree(entry->crowns[index]);
      }
    }
    if (!manifest->map_is_whole) return;
    for (const std::string& line : tally.Compare(listed)) findings.Problem(line);
  });
}

}  // namespace epsfs
