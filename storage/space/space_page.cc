#include "storage/space/space_page.h"

#include <algorithm>

#include "base/error.h"
#include "base/executor.h"

namespace epsfs {
namespace {

constexpr size_t kPageReaders = 16;
constexpr uint64_t kPageBatchBytes = kMiB;

}  // namespace

RegionSummary RegionSummary::Of(const SortedExtents& used, Extent region) {
  RegionSummary summary{.occupied_bytes = region.bytes};
  for (const Extent& hole : HolesBetween(used, region)) {
    summary.occupied_bytes -= hole.bytes;
    summary.largest_hole_bytes = std::max(summary.largest_hole_bytes, hole.bytes);
  }
  return summary;
}

std::string EncodePage(const SortedExtents& used, Extent region) {
  std::string raw;
  Encoder out(raw);
  uint64_t position = region.offset;
  for (const Extent& extent : used) {
    out.Varint(extent.offset - position);
    out.Varint(extent.bytes);
    position = extent.end();
  }
  return raw;
}

SortedExtents DecodePage(std::string_view raw, Extent region) {
  SortedExtents used;
  Decoder in(raw, "a page of the space map");
  in.Require(!in.done(), "it is empty");
  for (uint64_t position = region.offset; !in.done();) {
    const uint64_t offset = position + in.Varint(region.end() - position);
    position = offset + in.Varint(region.end() - offset);
    in.Require(position > offset, "an extent is empty");
    AppendExtent(used, Extent::Between(offset, position));
  }
  return used;
}

std::vector<std::string> ReadPages(SegmentReader& reader, std::span<const Pointer> pages) {
  std::vector<std::string> raws(pages.size());
  const auto read_share = [&](size_t first) {
    for (size_t i = first; i < pages.size(); i += kPageReaders) raws[i] = reader.Read(pages[i]);
  };
  std::vector<Task> tasks;
  for (size_t first = 0; first < std::min(pages.size(), kPageReaders); ++first) {
    tasks.emplace_back([&read_share, first] { read_share(first); });
  }
  // This thread runs the first task itself, when it comes to wait for it.
  for (size_t i = 1; i < tasks.size(); ++i) tasks[i].Start(reader.environment().executor);
  for (const Task& task : tasks) task.Join();
  try {
    for (const Task& task : tasks) task.Wait();
  } catch (const Error& error) {
    Fail(error.code(), "a page of the space map is lost, as {}: fsck.epsfs -pf makes a new map",
         error.what());
  }
  return raws;
}

std::span<const Pointer> FirstPagesOf(std::span<const Pointer> pages) {
  size_t count = 0;
  for (uint64_t bytes = 0; count < pages.size() && bytes < kPageBatchBytes; ++count) {
    bytes += pages[count].raw_bytes;
  }
  return pages.first(count);
}

void AppendExtent(SortedExtents& extents, Extent extent) {
  if (extent.bytes == 0) return;
  if (extents.empty() || extents.back().end() < extent.offset) {
    extents.push_back(extent);
  } else {
    extents.back().bytes = std::max(extents.back().end(), extent.end()) - extents.back().offset;
  }
}

SortedExtents HolesBetween(const SortedExtents& used, Extent bounds) {
  SortedExtents holes;
  uint64_t position = bounds.offset;
  for (const Extent& extent : used) {
    AppendExtent(holes, Extent::Between(position, extent.offset).Within(bounds).Inner());
    position = extent.end();
  }
  AppendExtent(holes, Extent::Between(position, bounds.end()).Within(bounds).Inner());
  return holes;
}

}  // namespace epsfs
