#include "journal/integrity/store_check.h"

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

std::vector<std::string> SpaceTally::Compare(const SpaceMap& space_map) const {
  std::vector<std::string> lines;
  DescribeExcess(used_, space_map.used(), "in use but marked free", lines);
  DescribeExcess(space_map.used(), used_, "marked used but belong to nothing", lines);
  return lines;
}

std::optional<Manifest> CheckManifest(const Superblock& superblock, SegmentReader& reader,
                                      SegmentReader::Healing healing, Findings& findings) {
  const SegmentReader::Inspection inspection = reader.Inspect(superblock.manifest, healing);
  inspection.Report("manifest", findings);
  if (!inspection.raw) return std::nullopt;
  std::optional<Manifest> manifest;
  try {
    manifest = Manifest::Read(superblock.manifest, superblock.geometry, reader);
  } catch (const Error& error) {
    findings.Problem(fmt::format("the space map is lost, or the catalog: {}", error.what()));
    return std::nullopt;
  }
  for (const Pointer& page : manifest->space_map.pages()) {
    reader.Inspect(page, healing).Report("space map", findings);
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
    const std::optional<Manifest> manifest = CheckManifest(superblock, reader, kLeave, findings);
    if (!manifest) return;

    SpaceTally tally(manifest->space_map.used().bytes(), findings);
    for (const Index index : kIndexes) {
      TreeChecker(reader, kLeave, findings, NameOf(index),
                  {.claim = [&](const Pointer& pointer) { return tally.Claim(pointer); }})
          .CheckTree(manifest->crowns[index]);
      // Also check the segments that the log binds. Recovery has shown that their space is free.
      TreeChecker(reader, kLeave, findings, NameOf(index),
                  {.claim = [](const Pointer&) { return true; }})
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
    for (const std::string& line : tally.Compare(manifest->space_map)) findings.Problem(line);
  });
}

}  // namespace epsfs
