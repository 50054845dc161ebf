#include "storage/segment_writer.h"

#include <cstring>
#include <numeric>

#include "base/error.h"
#include "storage/checksum.h"

namespace epsfs {
namespace {

constexpr uint64_t kLargeRequestBytes = kMiB;
constexpr size_t kMaxFlights = 3;

void Append(IoBuffer& buffer, size_t used_bytes, std::string_view bytes) {
  if (used_bytes + bytes.size() > buffer.size()) {
    IoBuffer larger(2 * (used_bytes + bytes.size()));
    buffer.view().copy(larger.data(), used_bytes);
    buffer = std::move(larger);
  }
  bytes.copy(buffer.data() + used_bytes, bytes.size());
}

}  // namespace

SegmentWriter::~SegmentWriter() {
  for (const Flight& flight : flights_) flight.task.Join();
}

std::vector<Pointer> SegmentWriter::Write(size_t count, size_t expected_bytes, Copies copies,
                                          const Source& source) {
  if (count == 0) return {};
  if (waiting_bytes_ >= kLargeRequestBytes) {
    for (const Request& request : TakeCoalesced()) Launch(request);
  }
  std::vector<Pointer> pointers(count);
  std::vector<size_t> sizes(count);
  const auto buffer = std::make_shared<IoBuffer>(expected_bytes);
  size_t used_bytes = 0;
  for (size_t i = 0; i < count; ++i) {
    raw_.clear();
    source(i, raw_);
    EPSFS_ASSERT(!raw_.empty());
    if (raw_.size() > kMaxSegmentBytes)
      Fail(E2BIG, "a segment of {} bytes is too large", raw_.size());
    const bool shrank = Compress(medium_.codec, raw_, compressed_);
    const std::string_view stored = shrank ? compressed_ : raw_;
    pointers[i].checksum = Checksum(stored);
    pointers[i].raw_bytes = static_cast<uint32_t>(raw_.size());
    pointers[i].codec = shrank ? medium_.codec : Codec::kNone;
    sizes[i] = stored.size();
    Append(*buffer, used_bytes, stored);
    used_bytes += stored.size();
  }
  std::memset(buffer->data() + used_bytes, 0, RoundUp(used_bytes, kBlockBytes) - used_bytes);
  Place(buffer, sizes, Placement::kPrimary, pointers);
  if (copies == Copies::kTwo) Place(buffer, sizes, Placement::kMirror, pointers);
  return pointers;
}

Pointer SegmentWriter::Write(std::string_view raw, Copies copies) {
  return Write(1, raw.size(), copies, [&](size_t, std::string& out) { out = raw; }).front();
}

void SegmentWriter::Place(const std::shared_ptr<IoBuffer>& buffer, std::span<const size_t> sizes,
                          Placement placement, std::span<Pointer> pointers) {
  const Extents room = medium_.allocator.Allocate(
      std::accumulate(sizes.begin(), sizes.end(), size_t{0}), placement, reservation_);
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

void SegmentWriter::Launch(const Request& request) {
  for (; flights_.size() >= kMaxFlights; flights_.pop_front()) flights_.front().task.Wait();
  const Task task([&device = medium_.device, request] { request.WriteTo(device); });
  flights_.push_back({.extent = request.extent, .task = task});
  task.Start(medium_.executor);
}

void SegmentWriter::Await(const Pointer& pointer) {
  bool unwritten = false;
  pointer.ForEachExtent([&](Extent extent) {
    const auto overlaps = [&](const auto& write) {
      return write.extent.offset < extent.end() && extent.offset < write.extent.end();
    };
    unwritten |= std::ranges::any_of(waiting_, overlaps) || std::ranges::any_of(flights_, overlaps);
  });
  if (unwritten) Finish();
}

void SegmentWriter::Finish() {
  const std::vector<Request> requests = TakeCoalesced();
  if (requests.size() == 1 && flights_.empty()) {  // Not worth another thread.
    requests.front().WriteTo(medium_.device);
    return;
  }
  for (const Request& request : requests) Launch(request);
  for (; !flights_.empty(); flights_.pop_front()) flights_.front().task.Wait();
}

}  // namespace epsfs
