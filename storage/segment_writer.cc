#include "storage/segment_writer.h"

#include <algorithm>
#include <cstring>
#include <numeric>

#include "base/error.h"
#include "storage/checksum.h"

namespace epsfs {
namespace {

constexpr uint64_t kLargeRequestBytes = kMiB;
constexpr size_t kMaxFlights = 3;
// What one core takes at a time. Compressing this much takes a few hundred microseconds.
constexpr uint64_t kShareBytes = 128 * kKiB;

// Makes the stored bytes of one segment after another. Not thread-safe.
class SegmentPacker {
 public:
  SegmentPacker(Codec codec, const SegmentWriter::Source& source)
      : codec_(codec), source_(source) {}

  // Fills in all of `pointer` but its place. The result is valid until the next call.
  std::string_view Pack(size_t number, Pointer& pointer) {
    raw_.clear();
    source_(number, raw_);
    EPSFS_ASSERT(!raw_.empty());
    if (raw_.size() > kMaxSegmentBytes) {
      Fail(E2BIG, "a segment of {} bytes is too large", raw_.size());
    }
    const bool shrank = Compress(codec_, raw_, compressed_);
    const std::string_view stored = shrank ? compressed_ : raw_;
    pointer.checksum = Checksum(stored);
    pointer.raw_bytes = static_cast<uint32_t>(raw_.size());
    pointer.codec = shrank ? codec_ : Codec::kNone;
    return stored;
  }

 private:
  const Codec codec_;
  const SegmentWriter::Source& source_;
  std::string raw_;
  std::string compressed_;
};

// Packs the segments from number `first` on, in `shares` parts at once. Returns each part's bytes.
std::vector<std::string> PackInShares(const Medium& medium, const SegmentWriter::Source& source,
                                      size_t first, size_t shares, std::span<Pointer> pointers,
                                      std::span<size_t> sizes) {
  const auto start_of = [&](size_t share) {
    return first + ((sizes.size() - first) * share / shares);
  };
  std::vector<std::string> parts(shares);
  medium.executor.ParallelFor(shares, [&](size_t share) {
    SegmentPacker packer(medium.codec, source);
    for (size_t i = start_of(share); i < start_of(share + 1); ++i) {
      const std::string_view stored = packer.Pack(i, pointers[i]);
      sizes[i] = stored.size();
      parts[share] += stored;
    }
  });
  return parts;
}

void Append(IoBuffer& buffer, size_t& used_bytes, std::string_view bytes) {
  if (used_bytes + bytes.size() > buffer.size()) {
    IoBuffer larger(2 * (used_bytes + bytes.size()));
    buffer.view().copy(larger.data(), used_bytes);
    buffer = std::move(larger);
  }
  used_bytes += bytes.copy(buffer.data() + used_bytes, bytes.size());
}

}  // namespace

SegmentWriter::~SegmentWriter() {
  for (const Flight& flight : flights_) flight.task.Join();
}

std::vector<Pointer> SegmentWriter::Write(size_t count, size_t expected_bytes, Copies copies,
                                          const Source& source) {
  if (count == 0) return {};
  if (waiting_bytes_ >= kLargeRequestBytes) LaunchWaiting();
  std::vector<Pointer> pointers(count);
  std::vector<size_t> sizes(count);
  const auto buffer = std::make_shared<IoBuffer>(expected_bytes);
  size_t used_bytes = 0;
  SegmentPacker packer(medium_.codec, source);
  for (size_t done = 0; done < count;) {
    const std::string_view stored = packer.Pack(done, pointers[done]);
    sizes[done] = stored.size();
    Append(*buffer, used_bytes, stored);
    // Sharing costs another copy, which is most of the work unless the segments compress.
    const bool shrank = pointers[done].codec != Codec::kNone;
    ++done;
    const size_t shares =
        std::min(count - done, expected_bytes / count * (count - done) / kShareBytes);
    if (!shrank || shares < 2) continue;
    for (const std::string& part : PackInShares(medium_, source, done, shares, pointers, sizes)) {
      Append(*buffer, used_bytes, part);
    }
    break;
  }
  std::memset(buffer->data() + used_bytes, 0, RoundUp(used_bytes, kBlockBytes) - used_bytes);
  Place(buffer, sizes, copies, pointers);
  return pointers;
}

std::vector<Pointer> SegmentWriter::WritePacked(const std::shared_ptr<const IoBuffer>& raw,
                                                std::span<const size_t> sizes, Copies copies) {
  std::vector<std::string_view> segments;
  segments.reserve(sizes.size());
  size_t total_bytes = 0;
  for (const size_t size : sizes) {
    segments.push_back(raw->view().substr(total_bytes, size));
    total_bytes += size;
  }
  std::vector<Pointer> pointers(sizes.size());
  std::string compressed;
  for (size_t i = 0; i < sizes.size(); ++i) {
    if (Compress(medium_.codec, segments[i], compressed)) {
      return Write(sizes.size(), total_bytes, copies,
                   [&](size_t number, std::string& out) { out = segments[number]; });
    }
    pointers[i].checksum = Checksum(segments[i]);
    pointers[i].raw_bytes = static_cast<uint32_t>(sizes[i]);
  }
  Place(raw, sizes, copies, pointers);
  return pointers;
}

Pointer SegmentWriter::Write(std::string_view raw, Copies copies) {
  return Write(1, raw.size(), copies, [&](size_t, std::string& out) { out = raw; }).front();
}

void SegmentWriter::Place(const std::shared_ptr<const IoBuffer>& buffer,
                          std::span<const size_t> sizes, Copies copies,
                          std::span<Pointer> pointers) {
  PlaceCopy(buffer, sizes, Placement::kPrimary, pointers);
  if (copies == Copies::kTwo) PlaceCopy(buffer, sizes, Placement::kMirror, pointers);
}

void SegmentWriter::PlaceCopy(const std::shared_ptr<const IoBuffer>& buffer,
                              std::span<const size_t> sizes, Placement placement,
                              std::span<Pointer> pointers) {
  const Extents room =
      medium_.allocator.Allocate(std::accumulate(sizes.begin(), sizes.end(), size_t{0}), placement,
                                 reservation_, medium_.purpose);
  size_t buffer_offset = 0;
  for (const Extent& extent : room) {
    waiting_.push_back({.extent = extent, .buffer = buffer, .buffer_offset = buffer_offset});
    buffer_offset += extent.bytes;
  }
  waiting_bytes_ += buffer->size();

  auto next = room.begin();
  Extent rest;
  for (size_t i = 0; i < sizes.size(); ++i) {
    Extents& copy = placement == Placement::kPrimary ? pointers[i].primary : pointers[i].mirror;
    for (uint64_t wanted = sizes[i]; wanted > 0; wanted -= copy.back().bytes) {
      if (rest.bytes == 0) rest = *next++;
      copy.push_back({.offset = rest.offset, .bytes = std::min(wanted, rest.bytes)});
      rest = Extent::Between(copy.back().end(), rest.end());
    }
  }
  medium_.allocator.Free(rest);
}

// Takes the waiting requests, and joins small ones that lie side by side.
std::vector<SegmentWriter::Request> SegmentWriter::TakeCoalesced() {
  std::ranges::sort(waiting_, {}, &Request::extent);
  std::vector<Request> requests;
  for (auto first = waiting_.begin(); first != waiting_.end();) {
    Extent whole = first->extent;
    auto last = first + 1;
    for (; last != waiting_.end() && last->extent.offset == whole.end() &&
           whole.bytes + last->extent.bytes <= kLargeRequestBytes;
         ++last) {
      whole.bytes += last->extent.bytes;
    }
    if (last == first + 1) {
      requests.push_back(*first++);
      continue;
    }
    requests.push_back({.extent = whole, .buffer = std::make_shared<IoBuffer>(whole.bytes)});
    for (; first != last; ++first) {
      first->buffer->view().copy(
          requests.back().buffer->data() + (first->extent.offset - whole.offset),
          first->extent.bytes, first->buffer_offset);
    }
  }
  waiting_.clear();
  waiting_bytes_ = 0;
  return requests;
}

void SegmentWriter::WriteBatch(const Medium& medium, std::span<const Request> requests) {
  std::vector<IoRequest> batch;
  batch.reserve(requests.size());
  for (const auto& [extent, buffer, buffer_offset] : requests) {
    batch.push_back({extent.offset, buffer->span().subspan(buffer_offset, extent.bytes)});
  }
  medium.device.TransferAll({IoDirection::kWrite, batch, medium.executor});
}

void SegmentWriter::LaunchWaiting() {
  std::vector<Request> requests = TakeCoalesced();
  std::vector<Extent> extents(requests.size());
  std::ranges::transform(requests, extents.begin(), &Request::extent);
  for (; flights_.size() >= kMaxFlights; flights_.pop_front()) flights_.front().task.Wait();
  const Task task([medium = medium_, batch = std::move(requests)] { WriteBatch(medium, batch); });
  flights_.push_back({.extents = std::move(extents), .task = task});
  task.Start(medium_.executor);
}

void SegmentWriter::Await(const Pointer& pointer) {
  bool unwritten = false;
  pointer.ForEachExtent([&](Extent extent) {
    const auto overlaps = [&](Extent write) {
      return write.offset < extent.end() && extent.offset < write.end();
    };
    unwritten |= std::ranges::any_of(waiting_, overlaps, &Request::extent);
    for (const Flight& flight : flights_)
      unwritten |= std::ranges::any_of(flight.extents, overlaps);
  });
  if (unwritten) Finish();
}

void SegmentWriter::Finish() {
  WriteBatch(medium_, TakeCoalesced());
  for (; !flights_.empty(); flights_.pop_front()) flights_.front().task.Wait();
}

}  // namespace epsfs
