#include "storage/space/space_map.h"

#include "base/error.h"

namespace epsfs {
namespace {

// Opening a volume reads every page, perhaps with a seek for each, so pages are few.
constexpr uint64_t kUsualPages = 256;

}  // namespace

SpaceMap::SpaceMap(const Geometry& geometry)
    : page_bytes_(
          std::max(DivideUp(geometry.volume_bytes, kUsualPages), 64 * geometry.node_bytes)) {}

SpaceMap::SpaceMap(const Geometry& geometry, Decoder& directory, SegmentReader& reader)
    : page_bytes_(directory.Varint(uint64_t{1} << 62U)) {
  directory.Require(page_bytes_ >= geometry.node_bytes, "the space map's pages are too small");
  for (size_t count = directory.Count(); count > 0; --count) {
    const uint64_t page = directory.Varint(geometry.volume_bytes / page_bytes_);
    directory.Require(pages_.empty() || pages_.rbegin()->first < page, "pages are out of order");
    const std::string raw = reader.Read(pages_[page] = Pointer::Decode(directory));
    const Extent bounds = BoundsOf(page);
    Decoder in(raw, "a page of the space map");
    for (uint64_t position = bounds.offset; !in.done();) {
      const uint64_t offset = position + in.Varint(bounds.end() - position);
      position = offset + in.Varint(bounds.end() - offset);
      in.Require(position > offset, "an extent is empty");
      used_.Add(Extent::Between(offset, position));
    }
  }
}

void SpaceMap::MarkDirty(Extent extent) {
  for (uint64_t page = extent.offset / page_bytes_; page * page_bytes_ < extent.end(); ++page) {
    dirty_.insert(page);
  }
}

void SpaceMap::Add(const Pointer& pointer) {
  pointer.ForEachExtent([&](Extent extent) {
    if (used_.Overlaps(extent)) FailDamaged("the space at {} is used twice", extent.offset);
    used_.Add(extent);
    MarkDirty(extent);
  });
}

void SpaceMap::Remove(const Pointer& pointer) {
  pointer.ForEachExtent([&](Extent extent) { Remove(extent); });
}

void SpaceMap::Remove(Extent extent) {
  if (!used_.Covers(extent)) FailDamaged("the space at {} is used but marked free", extent.offset);
  used_.Remove(extent);
  MarkDirty(extent);
}

std::vector<Pointer> SpaceMap::Fit(const Geometry& geometry) {
  const uint64_t usual_bytes = SpaceMap(geometry).page_bytes_;
  if (usual_bytes < 2 * page_bytes_) return {};
  std::vector<Pointer> replaced = pages();
  page_bytes_ = usual_bytes;
  pages_.clear();
  dirty_.clear();
  used_.ForEachIn(kEverywhere, [&](Extent extent) { MarkDirty(extent); });
  return replaced;
}

std::vector<Pointer> SpaceMap::Save(SegmentWriter& writer, CheckpointNumber birth,
                                    Encoder& directory) {
  std::vector<Pointer> replaced;
  std::vector<uint64_t> changed;
  for (const uint64_t page : std::exchange(dirty_, {})) {
    if (auto old = pages_.extract(page)) replaced.push_back(std::move(old.mapped()));
    if (used_.Overlaps(BoundsOf(page))) changed.push_back(page);
  }
  std::vector<Pointer> written =
      writer.Write(changed.size(), kBlockBytes, Copies::kTwo, [&](size_t i, std::string& raw) {
        Encoder out(raw);
        uint64_t position = BoundsOf(changed[i]).offset;
        used_.ForEachIn(BoundsOf(changed[i]), [&](Extent extent) {
          out.Varint(extent.offset - position);
          out.Varint(extent.bytes);
          position = extent.end();
        });
      });
  for (size_t i = 0; i < changed.size(); ++i) {
    written[i].birth = birth;
    pages_[changed[i]] = std::move(written[i]);
  }

  directory.Varint(page_bytes_);
  directory.Varint(pages_.size());
  for (const auto& [page, pointer] : pages_) {
    directory.Varint(page);
    pointer.Encode(directory);
  }
  return replaced;
}

std::vector<Pointer> SpaceMap::pages() const {
  std::vector<Pointer> pointers;
  pointers.reserve(pages_.size());
  for (const auto& [page, pointer] : pages_) pointers.push_back(pointer);
  return pointers;
}

uint64_t SpaceMap::raw_bytes() const {
  uint64_t bytes = 0;
  for (const auto& [page, pointer] : pages_) bytes += pointer.raw_bytes + pointer.encoded_bytes();
  return bytes;
}

}  // namespace epsfs
