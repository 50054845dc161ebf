#include "storage/space/space_directory.h"

#include <utility>

namespace epsfs {
namespace {

constexpr uint64_t kMostRegionBytes = uint64_t{1} << 62U;
constexpr uint64_t kMostRegionsPerDirectoryPage = 4096;
// A region's number and summary, and its page's share of the padding of a large write.
constexpr uint64_t kPagedEntryBytes = 64;

SpaceLayout DecodeLayout(const Geometry& geometry, Decoder& in) {
  SpaceLayout layout{.region_bytes = in.Varint(kMostRegionBytes)};
  if (layout.region_bytes == 0) {
    layout.region_bytes = in.Varint(kMostRegionBytes);
    layout.regions_per_directory_page = in.Varint(kMostRegionsPerDirectoryPage);
    in.Require(layout.paged() && layout.region_bytes > 0 && layout.region_bytes % kBlockBytes == 0,
               "the space map's sizes do not fit together");
  } else {
    in.Require(layout.region_bytes >= geometry.node_bytes, "the space map's pages are too small");
  }
  return layout;
}

}  // namespace

SpaceDirectory::SpaceDirectory(const Geometry& geometry, Decoder& in, SegmentReader& reader)
    : layout_(DecodeLayout(geometry, in)) {
  std::vector<uint64_t> numbers;
  std::vector<Pointer> pointers;
  for (size_t count = in.Count(); count > 0; --count) {
    const uint64_t number = in.Varint(geometry.volume_bytes / layout_.region_bytes /
                                      std::max<uint64_t>(layout_.regions_per_directory_page, 1));
    in.Require(numbers.empty() || numbers.back() < number, "pages are out of order");
    numbers.push_back(number);
    pointers.push_back(Pointer::Decode(in));
  }
  if (!layout_.paged()) {
    for (size_t i = 0; i < numbers.size(); ++i) Replace(numbers[i], {.page = pointers[i]});
    return;
  }
  for (size_t done = 0; done < numbers.size();) {
    for (const std::string& raw :
         ReadPages(reader, FirstPagesOf(std::span(pointers).subspan(done)))) {
      DecodeDirectoryPage(numbers[done], raw, geometry);
      directory_pages_[numbers[done]] = pointers[done];
      ++done;
    }
  }
}

void SpaceDirectory::DecodeDirectoryPage(uint64_t number, std::string_view raw,
                                         const Geometry& geometry) {
  const uint64_t region_blocks = layout_.region_bytes / kBlockBytes;
  Decoder in(raw, "a page of the space map's directory");
  while (!in.done()) {
    const uint64_t region = in.Varint(geometry.volume_bytes / layout_.region_bytes);
    in.Require(region / layout_.regions_per_directory_page == number &&
                   (entries_.empty() || entries_.rbegin()->first < region),
               "regions are out of order");
    RegionEntry entry{.page = Pointer::Decode(in)};
    entry.summary.occupied_bytes = in.Varint(region_blocks) * kBlockBytes;
    entry.summary.largest_hole_bytes = in.Varint(region_blocks) * kBlockBytes;
    entry_bytes_ += CostOf(entry.page);
    entries_.emplace_hint(entries_.end(), region, std::move(entry));
  }
}

std::string SpaceDirectory::EncodeDirectoryPage(uint64_t number) const {
  std::string raw;
  Encoder out(raw);
  const uint64_t first = number * layout_.regions_per_directory_page;
  const auto end = entries_.lower_bound(first + layout_.regions_per_directory_page);
  for (auto it = entries_.lower_bound(first); it != end; ++it) {
    out.Varint(it->first);
    it->second.page.Encode(out);
    out.Varint(it->second.summary.occupied_bytes / kBlockBytes);
    out.Varint(it->second.summary.largest_hole_bytes / kBlockBytes);
  }
  return raw;
}

uint64_t SpaceDirectory::CostOf(const Pointer& page) const {
  if (!page) return 0;
  return page.raw_bytes + page.encoded_bytes() + (layout_.paged() ? kPagedEntryBytes : 0);
}

Pointer SpaceDirectory::Replace(uint64_t region, const RegionEntry& entry) {
  if (layout_.paged()) changed_directory_pages_.insert(region / layout_.regions_per_directory_page);
  Pointer replaced = std::exchange(entries_[region], entry).page;
  if (!entry.page) entries_.erase(region);
  entry_bytes_ += CostOf(entry.page) - CostOf(replaced);
  return replaced;
}

std::vector<Pointer> SpaceDirectory::Save(SegmentWriter& writer, CheckpointNumber birth,
                                          Encoder& out) {
  if (!layout_.paged()) {
    out.Varint(layout_.region_bytes);
    out.Varint(entries_.size());
    for (const auto& [region, entry] : entries_) {
      out.Varint(region);
      entry.page.Encode(out);
    }
    return {};
  }

  std::vector<Pointer> replaced;
  std::vector<uint64_t> numbers;
  std::vector<std::string> raws;
  for (const uint64_t number : std::exchange(changed_directory_pages_, {})) {
    if (auto old = directory_pages_.extract(number)) replaced.push_back(std::move(old.mapped()));
    std::string raw = EncodeDirectoryPage(number);
    if (raw.empty()) continue;
    numbers.push_back(number);
    raws.push_back(std::move(raw));
  }
  const std::vector<Pointer> written = WritePages(writer, raws, birth);
  for (size_t i = 0; i < numbers.size(); ++i) directory_pages_[numbers[i]] = written[i];

  out.Varint(0);
  out.Varint(layout_.region_bytes);
  out.Varint(layout_.regions_per_directory_page);
  out.Varint(directory_pages_.size());
  for (const auto& [number, pointer] : directory_pages_) {
    out.Varint(number);
    pointer.Encode(out);
  }
  return replaced;
}

std::vector<Pointer> SpaceDirectory::pages() const {
  std::vector<Pointer> pointers;
  pointers.reserve(entries_.size() + directory_pages_.size());
  for (const auto& [region, entry] : entries_) pointers.push_back(entry.page);
  for (const auto& [number, pointer] : directory_pages_) pointers.push_back(pointer);
  return pointers;
}

uint64_t SpaceDirectory::raw_bytes() const {
  return entry_bytes_ +
         Sum(directory_pages_, [](const auto& page) { return page.second.encoded_bytes(); });
}

std::vector<Pointer> WritePages(SegmentWriter& writer, std::span<const std::string> raws,
                                CheckpointNumber birth) {
  std::vector<Pointer> pointers =
      writer.Write(raws.size(), Sum(raws, [](const std::string& raw) { return raw.size(); }),
                   Copies::kTwo, [&](size_t i, std::string& raw) { raw = raws[i]; });
  for (Pointer& pointer : pointers) pointer.birth = birth;
  return pointers;
}

}  // namespace epsfs
