#include "journal/check.h"

#include "base/error.h"
#include "betree/check.h"
#include "journal/manifest.h"

namespace epsfs {
namespace {

constexpr Extent kEverywhere{.offset = 0, .bytes = UINT64_MAX};

// Reports what is in `left` and not in `right`, in one line.
void ReportExcess(ExtentSet left, const ExtentSet& right, std::string_view what,
                  Findings& findings) {
  right.ForEachIn(kEverywhere, [&](Extent extent) { left.Remove(extent); });
  std::optional<uint64_t> first;
  uint64_t bytes = 0;
  left.ForEachIn(kEverywhere, [&](Extent extent) {
    first = first.value_or(extent.offset);
    bytes += extent.bytes;
  });
  if (first)
    findings.Problem(fmt::format("{} bytes, the first at {}, are {}", bytes, *first, what));
}

}  // namespace

void CheckStore(Device& device, SegmentReader& reader, const Superblock& superblock,
                const Contents& contents, Findings& findings) {
  for (const std::string& fault : InspectSuperblocks(device, superblock)) findings.Problem(fault);
  std::optional<Manifest> manifest;
  try {
    manifest = Manifest::Read(superblock.manifest, superblock.geometry, reader);
  } catch (const Error& error) {
    findings.Problem(fmt::format("the manifest or the space map is lost: {}", error.what()));
    return;
  }
  std::vector<Pointer> bookkeeping = manifest->space_map.pages();
  bookkeeping.push_back(superblock.manifest);
  for (const Pointer& pointer : bookkeeping) {
    if (const std::string fault = reader.Inspect(pointer).fault; !fault.empty()) {
      findings.Problem(fmt::format("space map: {}; another copy is good", fault));
    }
  }

  uint64_t total_bytes = 0;
  manifest->space_map.used().ForEachIn(kEverywhere, [&](Extent one) { total_bytes += one.bytes; });
  ExtentSet used;
  uint64_t used_bytes = 0;
  const auto claim = [&](const Pointer& pointer) {
    bool fresh = true;
    pointer.ForEachExtent([&](Extent extent) {
      fresh = fresh && !used.Overlaps(extent);
      used.Add(extent);
      used_bytes += extent.bytes;
    });
    findings.Progress("segments", std::min(used_bytes, total_bytes), total_bytes);
    return fresh;
  };
  for (const Index index : kIndexes) {
    const std::string_view name = index == Index::kMetadata ? "metadata" : "data";
    TreeChecker(reader, findings, name, claim).CheckTree(manifest->crowns[index]);

    // Opening the store has shown that the space of these is their own.
    TreeChecker bound(reader, findings, name, [](const Pointer&) { return true; });
    for (const SegmentRef& segment : contents.BoundSegments(index)) bound.CheckSegment(segment);
  }
  ReportExcess(used, manifest->space_map.used(), "in use but marked free", findings);
  ReportExcess(manifest->space_map.used(), used, "marked used but belong to nothing", findings);
}

}  // namespace epsfs
