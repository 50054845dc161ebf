#include "fs/fuse/seek.h"

#include <unistd.h>

#include <algorithm>
#include <memory>
#include <optional>
#include <tuple>
#include <utility>

#include "fs/fuse/buffers.h"
#include "fs/fuse/replies.h"

namespace epsfs::fuse {
namespace {

// A probe is one request for pages. Its answer ends at the first page that the kernel lacks, so
// each evicted page costs a probe while the caller holds the inode's lock. After this many, Seek
// gives up.
constexpr uint64_t kMaxProbes = 4096;
constexpr uint64_t kProbeGrowthBytes = 64 * kKiB;

uint64_t BlockAt(uint64_t offset) { return RoundDown(offset, kFileBlockBytes); }

void ReplyOffset(fuse_req_t request, std::optional<uint64_t> found) {
  if (!found) return ReplyStatus(request, ENXIO);
  fuse_reply_lseek(request, static_cast<off_t>(*found));
}

// One LSEEK in a file that has cached holes. Each step asks the volume again, since a page that the
// kernel no longer has may have been written back meanwhile.
class HoleSearch {
 public:
  HoleSearch(Adapter& adapter, fuse_req_t request, FilePosition start, SeekTarget target)
      : adapter_(adapter),
        request_(request),
        file_(start.file),
        start_(start.offset),
        target_(target),
        size_(adapter.volume().GetAttributes(file_).size_bytes),
        cursor_(start_) {}

  // Replies, or hands the search to libfuse until its pages come.
  static void Advance(std::unique_ptr<HoleSearch> search) {
    const std::optional<Extent> doubt =
        search->target_ == SeekTarget::kData ? search->FindData() : search->FindHole();
    if (!doubt) return;
    const uint64_t bytes = std::min<uint64_t>(
        {doubt->bytes, kFileBlockBytes + (search->probes_ * kProbeGrowthBytes), kMaxTransferBytes});
    if (++search->probes_ <= kMaxProbes &&
        fuse_lowlevel_notify_retrieve(search->adapter_.session(), NodeOf(search->file_), bytes,
                                      static_cast<off_t>(doubt->offset), search.get()) == 0) {
      std::ignore = search.release();
    } else {
      search->GiveUp(doubt->offset);
    }
  }

  // Looks through the pages that a probe returned. `cached` is empty if the first page was evicted.
  void Examine(uint64_t offset, std::string_view cached) {
    const bool wants_blank = target_ == SeekTarget::kHole;
    size_t at = 0;
    do {
      if (IsBlank(cached.substr(at, kFileBlockBytes)) == wants_blank) {
        match_ = offset + at;
        break;
      }
      at += kFileBlockBytes;
    } while (at < cached.size());
    cursor_ = std::max(cursor_, offset + at);
  }

  fuse_req_t request() const { return request_; }

 private:
  // FindData and FindHole either reply, or return the blocks whose pages they must see first.
  std::optional<Extent> FindData() {
    const std::optional<uint64_t> stored = adapter_.volume().Seek(file_, start_, SeekTarget::kData);
    const uint64_t end = stored.value_or(size_);
    const std::optional<Extent> hole = adapter_.cached_holes().From(file_, cursor_);
    if (match_) {
      ReplyOffset(request_, std::min(cursor_, end));
    } else if (!hole || hole->offset >= end) {
      ReplyOffset(request_, stored);
    } else {
      return Extent::Between(BlockAt(hole->offset), std::min(hole->end(), end));
    }
    return std::nullopt;
  }

  std::optional<Extent> FindHole() {
    const auto next_stored_hole = [this](uint64_t offset) {
      return adapter_.volume().Seek(file_, offset, SeekTarget::kHole).value_or(size_);
    };
    cursor_ = next_stored_hole(cursor_);
    if (adapter_.cached_holes().IsAssumedData(file_, BlockAt(cursor_))) {
      cursor_ = next_stored_hole(BlockAt(cursor_) + kFileBlockBytes);
    }
    const std::optional<Extent> hole = adapter_.cached_holes().From(file_, cursor_);
    if (cursor_ < size_ && hole && hole->offset == cursor_ && match_ != BlockAt(cursor_)) {
      return Extent::Between(BlockAt(cursor_), hole->end());
    }
    ReplyOffset(request_, start_ < size_ ? std::optional(cursor_) : std::nullopt);
    return std::nullopt;
  }

  // Reports the unexamined blocks as data, which is always safe.
  void GiveUp(uint64_t block_offset) {
    if (target_ == SeekTarget::kHole) return ReplyOffset(request_, size_);
    adapter_.cached_holes().AssumeData(file_, block_offset);
    ReplyOffset(request_, std::max(start_, block_offset));
  }

  Adapter& adapter_;
  fuse_req_t request_;
  const InodeNumber file_;
  const uint64_t start_;
  const SeekTarget target_;
  const uint64_t size_;
  uint64_t cursor_;                // The search has ruled out everything from `start_` to here.
  std::optional<uint64_t> match_;  // A block that the cache has shown to be of the kind sought.
  uint64_t probes_ = 0;
};

}  // namespace

void Seek(Adapter& adapter, fuse_req_t request, NodeId node, off_t offset, int whence,
          fuse_file_info* /*file*/) {
  const SeekTarget target = whence == SEEK_DATA ? SeekTarget::kData : SeekTarget::kHole;
  const auto [volume, inode] = adapter.view().Locate(node);
  const FilePosition start{.file = inode, .offset = static_cast<uint64_t>(offset)};
  if (IsLive(node) && adapter.cached_holes().From(inode, start.offset)) {
    HoleSearch::Advance(std::make_unique<HoleSearch>(adapter, request, start, target));
  } else {
    ReplyOffset(request, volume->Seek(inode, start.offset, target));
  }
}

void ResumeSeek(fuse_req_t delivery, void* search, NodeId /*node*/, off_t offset,
                fuse_bufvec* pages) {
  fuse_reply_none(delivery);
  std::unique_ptr<HoleSearch> owned(static_cast<HoleSearch*>(search));
  fuse_req_t request = owned->request();
  try {
    owned->Examine(offset, {static_cast<const char*>(pages->buf[0].mem), pages->buf[0].size});
    HoleSearch::Advance(std::move(owned));
  } catch (const std::exception& failure) {
    ReplyStatus(request, AdapterOf(request).Explain(failure));
  }
}

}  // namespace epsfs::fuse
