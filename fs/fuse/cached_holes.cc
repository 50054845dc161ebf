#include "fs/fuse/cached_holes.h"

#include <unistd.h>

#include <algorithm>
#include <array>
#include <new>
#include <vector>

namespace epsfs::fuse {
namespace {

constexpr size_t kMaxExtentsPerFile = 65536;
constexpr std::array<char, kFileBlockBytes> kBlankBlock{};

uint64_t PageBytes() { return static_cast<uint64_t>(getpagesize()); }

// Fills the smallest gaps until at most half of kMaxExtentsPerFile remain. Returns how many remain.
size_t Coarsen(ExtentSet& set) {
  std::vector<Extent> gaps;
  std::optional<uint64_t> previous_end;
  set.ForEachIn(kEverywhere, [&](Extent extent) {
    if (previous_end) gaps.push_back(Extent::Between(*previous_end, extent.offset));
    previous_end = extent.end();
  });
  std::ranges::sort(gaps, std::greater(), &Extent::bytes);
  for (; gaps.size() >= kMaxExtentsPerFile / 2; gaps.pop_back()) set.Add(gaps.back());
  return gaps.size() + 1;
}

}  // namespace

bool IsBlank(std::string_view block) {
  return block == std::string_view(kBlankBlock.data(), block.size());
}

bool CachedHoles::NoteRead(InodeNumber file, Extent asked, std::string_view bytes) {
  // Where a page is larger than a block, the kernel also caches blocks past the end of the file.
  const auto is_blank_at = [&](size_t at) {
    return at >= bytes.size() || IsBlank(bytes.substr(at, kFileBlockBytes));
  };
  bool any = false;
  for (size_t at = 0; at < asked.bytes; at += kFileBlockBytes) {
    const size_t begin = at;
    while (at < asked.bytes && is_blank_at(at)) at += kFileBlockBytes;
    if (at == begin) continue;
    Add(file, Extent::Between(asked.offset + begin, asked.offset + at));
    any = true;
  }
  return any;
}

void CachedHoles::NoteEmptying(InodeNumber file, Extent range, uint64_t size_bytes) {
  for (const uint64_t edge : {range.offset, range.end()}) {
    const Extent page{.offset = RoundDown(edge, PageBytes()), .bytes = PageBytes()};
    if (page.offset != edge && page.offset < size_bytes) Add(file, page);
  }
}

void CachedHoles::NoteEmptied(InodeNumber file, Extent range) noexcept {
  Remove(file,
         Extent::Between(RoundUp(range.offset, PageBytes()), RoundDown(range.end(), PageBytes())));
}

void CachedHoles::NoteResized(InodeNumber file, uint64_t size_bytes) noexcept {
  Remove(file, Extent::Between(RoundUp(size_bytes, PageBytes()), UINT64_MAX));
}

void CachedHoles::NoteForgotten(InodeNumber file, const std::function<bool()>& still_known) {
  const auto last_addition = [&]() REQUIRES(mutex_) -> uint64_t {
    const auto found = files_.find(file);
    return found == files_.end() ? 0 : found->second.last_addition;
  };
  uint64_t before = 0;
  {
    const Lock lock(mutex_);
    before = last_addition();
  }
  if (before == 0 || still_known()) return;
  // The kernel may have looked the file up again, and read it, since `still_known` answered.
  const Lock lock(mutex_);
  if (last_addition() == before) files_.erase(file);
}

std::optional<Extent> CachedHoles::From(InodeNumber file, uint64_t offset) const {
  const Lock lock(mutex_);
  const auto found = files_.find(file);
  if (found == files_.end()) return std::nullopt;
  if (found->second.lost_track) return Extent::Between(offset, UINT64_MAX);
  return found->second.holes.From(offset);
}

uint64_t CachedHoles::SectorsOf(const Attributes& attributes) const {
  const bool in_doubt = attributes.sectors() == 0 && attributes.is_regular() &&
                        attributes.size_bytes != 0 && From(attributes.number, 0);
  return in_doubt ? Attributes{.blocks = 1}.sectors() : attributes.sectors();
}

void CachedHoles::AssumeData(InodeNumber file, uint64_t block_offset) {
  const Lock lock(mutex_);
  if (const auto found = files_.find(file); found != files_.end()) {
    found->second.assumed_data = block_offset;
  }
}

bool CachedHoles::IsAssumedData(InodeNumber file, uint64_t block_offset) const {
  const Lock lock(mutex_);
  const auto found = files_.find(file);
  return found != files_.end() && found->second.assumed_data == block_offset;
}

void CachedHoles::Add(InodeNumber file, Extent extent) {
  const Lock lock(mutex_);
  File& state = files_[file];
  state.last_addition = ++additions_;
  try {
    state.holes.Add(extent);
    if (++state.extents_at_most > kMaxExtentsPerFile) state.extents_at_most = Coarsen(state.holes);
  } catch (const std::bad_alloc&) {
    state.lost_track = true;
  }
}

void CachedHoles::Remove(InodeNumber file, Extent extent) noexcept {
  const Lock lock(mutex_);
  const auto found = files_.find(file);
  if (found == files_.end() || extent.bytes == 0) return;
  File& state = found->second;
  try {
    state.holes.Remove(extent);
    ++state.extents_at_most;  // Removing may have cut an extent in two.
  } catch (const std::bad_alloc&) {
    state.lost_track = true;
  }
  if (!state.lost_track && !state.holes.From(0)) files_.erase(found);
}

}  // namespace epsfs::fuse
