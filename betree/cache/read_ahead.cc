#include "betree/cache/read_ahead.h"

#include <algorithm>

#include "base/error.h"
#include "betree/leaf_path.h"

namespace epsfs {
namespace {

// The stored segments of the leaf and its buffers that start from `from` on, in order, less those
// that a rangecast covers.
std::vector<const SegmentRef*> SegmentsOf(const LeafPath& path, std::string_view from) {
  std::vector<const SegmentRef*> refs;
  const std::span<const Run* const> runs = path.runs();
  for (size_t i = 0; i < runs.size(); ++i) {
    for (const SegmentRef& ref : runs[i]->From(from)) {
      if (ref.first_key >= path.end()) break;
      if (ref.first_key >= from && std::ranges::none_of(runs.first(i), [&](const Run* newer) {
            return newer->casts.Covers(ref.first_key, ref.last_key);
          })) {
        refs.push_back(&ref);
      }
    }
  }
  if (runs.size() > 1) {
    std::ranges::stable_sort(refs, {}, [](auto* ref) -> const auto& { return ref->first_key; });
  }
  return refs;
}

}  // namespace

ReadAhead::ReadAhead(Cache& cache, const Geometry& geometry)
    : cache_(cache),
      first_window_bytes_(4 * geometry.segment_bytes),
      max_window_bytes_(4 * geometry.node_bytes) {}

void ReadAhead::Notice(const Node& crown, std::string_view key, const SegmentRef& segment) {
  Stream* stream = nullptr;
  std::string from;
  uint64_t bytes = 0;
  {
    const Lock lock(mutex_);
    for (Stream& candidate : streams_) {
      if (candidate.reach.Contains(key) && (stream == nullptr || candidate.next > stream->next)) {
        stream = &candidate;
      }
    }
    if (stream != nullptr) {
      stream->last_use = ++uses_;
      if (key < stream->trigger) return;
      stream->trigger = kEndOfKeys;  // Until this thread has moved it on.
      stream->window_bytes = std::min({std::max(2 * stream->window_bytes, first_window_bytes_),
                                       max_window_bytes_, cache_.capacity_bytes() / 12});
      from = stream->next;
      bytes = stream->window_bytes;
    }
  }
  try {
    if (stream != nullptr) {
      Advance(crown, *stream, key, from, bytes);
    } else if (!cache_.Holds(Cache::Kind::kSegment, segment.pointer)) {
      Start(crown, key);
    }
  } catch (const Error&) {
    return;  // Damage is for the read that needs it to report.
  }
}

void ReadAhead::Start(const Node& crown, std::string_view key) {
  const LeafPath path(cache_, crown, key, LeafPath::Siblings::kLeave);
  const std::vector<const SegmentRef*> refs = SegmentsOf(path, KeyAfter(key));
  const auto start_of = [&](size_t i) {
    return i < refs.size() ? std::string_view(refs[i]->first_key) : path.end();
  };
  Stream stream{.reach = {.begin = std::string(key), .end = std::string(start_of(4))},
                .trigger = std::string(start_of(0)),
                .next = std::string(start_of(0))};
  const Lock lock(mutex_);
  stream.last_use = ++uses_;
  *std::ranges::min_element(streams_, {}, &Stream::last_use) = std::move(stream);
}

void ReadAhead::Advance(const Node& crown, Stream& stream, std::string_view key,
                        std::string_view from, uint64_t bytes) {
  Window window = Plan(crown, from, bytes);
  std::vector<const Pointer*> pointers;
  for (const Pointer& pointer : window.pointers) pointers.push_back(&pointer);
  cache_.Prefetch(Cache::Kind::kSegment, pointers);

  const Lock lock(mutex_);
  if (stream.next != from) return;  // Another reader has taken its place.
  stream.reach = {.begin = std::string(key), .end = window.end};
  stream.trigger = std::move(window.middle);
  stream.next = std::move(window.end);
}

ReadAhead::Window ReadAhead::Plan(const Node& crown, std::string_view from, uint64_t bytes) {
  Window window{.end = std::string(from)};
  uint64_t planned_bytes = 0;
  // A window is stretched, if that lets it end between two blocks.
  while (window.end != kEndOfKeys && planned_bytes < 2 * bytes) {
    const LeafPath path(cache_, crown, window.end, LeafPath::Siblings::kPrefetch);
    const std::vector<const SegmentRef*> refs = SegmentsOf(path, window.end);
    window.end = path.end();
    planned_bytes += kBlockBytes;  // So that empty leaves count too.
    for (const SegmentRef* ref : refs) {
      if (planned_bytes >= (ref->pointer.starts_block() ? bytes : 2 * bytes) &&
          !window.pointers.empty()) {
        window.end = ref->first_key;
        return window;
      }
      if (planned_bytes <= bytes / 2 || window.middle.empty()) window.middle = ref->first_key;
      window.pointers.push_back(ref->pointer);
      planned_bytes += ref->weight;
    }
  }
  if (window.middle.empty()) window.middle = window.end;
  return window;
}

}  // namespace epsfs
