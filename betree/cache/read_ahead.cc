#include "betree/cache/read_ahead.h"

#include <algorithm>

#include "base/error.h"
#include "base/ranges.h"
#include "betree/leaf_path.h"

namespace epsfs {
namespace {

// A reader that skips up to this many full-sized segments still counts as moving forward.
constexpr uint64_t kReachSegments = 4;
// A stream starts small, since most files are, and grows until seeks cost little beside transfers.
constexpr uint64_t kFirstFetchSegments = 4;
constexpr uint64_t kMaxFetchNodes = 4;
// Several streams must fit in the cache, or each would evict what another has yet to read.
constexpr uint64_t kFetchesPerCache = 12;
// Siblings are written together. Those that are this small and this near add little to a request.
constexpr uint64_t kNeighbourBytes = 64 * kKiB;
constexpr uint64_t kStretchBytes = 256 * kKiB;
// Stretches overlap by this much, so that every segment of up to this size lies whole in one.
constexpr uint64_t kStretchOverlapBytes = 16 * kKiB;
// A stretch costs a slow drive about as much as this many small reads, so a bad bet loses little.
constexpr int kMissesBeforeStretch = 2;
// A trial lasts until this many more have begun, so that a reader has time to finish its segment.
constexpr size_t kMaxTrials = 32;
constexpr uint64_t kUsualSegmentBytes = 16 * kKiB;
constexpr uint64_t kMaxDismissals = 1 << 22;
// The allowance starts full, with enough for the leaves of a few GiB of data. A bet must save a
// request for about every kWinBytes that it reads. Misses earn a little, so that betting can
// resume.
constexpr uint64_t kFullAllowanceBytes = 4 * kMiB;
constexpr uint64_t kWinBytes = 16 * kKiB;
constexpr uint64_t kMissBytes = kKiB;

// The segments that a stream fetches at one time, and the keys at their middle and their end.
struct StreamFetch {
  std::string middle;
  std::string end;
  std::vector<Pointer> pointers;
};

// Equal contents at different addresses have equal checksums.
uint64_t HashOf(TrialRule::SegmentId segment) {
  return segment.second ^ (segment.first * 0x9e3779b97f4a7c15U);
}

bool IsCovered(const SegmentRef& ref, std::span<const Run* const> newer_runs) {
  return std::ranges::any_of(
      newer_runs, [&](const Run* run) { return run->casts.Covers(ref.first_key, ref.last_key); });
}

// The segments of the leaf and of its buffers that start at `from` or later, in key order. Segments
// that a newer rangecast covers are left out.
std::vector<const SegmentRef*> SegmentsOf(const LeafPath& path, std::string_view from) {
  std::vector<const SegmentRef*> refs;
  const std::span<const Run* const> runs = path.runs();
  for (size_t i = 0; i < runs.size(); ++i) {
    for (const SegmentRef& ref : runs[i]->From(from)) {
      if (ref.first_key >= path.end()) break;
      if (ref.first_key >= from && !IsCovered(ref, runs.first(i))) refs.push_back(&ref);
    }
  }
  if (runs.size() > 1) {
    std::ranges::stable_sort(refs, {}, [](auto* ref) -> const auto& { return ref->first_key; });
  }
  return refs;
}

// A stream that passes through `child` will want the later leaves too, and those nodes lie
// together. Two levels above the leaves, it asks for the leaves of each later child that is cached.
void PrefetchLaterLeaves(Cache& cache, const Node& node, size_t child) {
  const auto is_cached = [&](const Child& one) {
    return cache.Holds(Cache::Kind::kNode, one.pointer);
  };
  std::vector<std::shared_ptr<const Node>> parents;
  std::vector<const Pointer*> leaves;
  if (node.height == 1) {
    for (const Child& leaf : std::span(node.children).subspan(child))
      leaves.push_back(&leaf.pointer);
  } else if (node.height == 2 && !is_cached(cache.LoadChild(node, child)->children.back())) {
    for (size_t i = child; i < node.children.size() && is_cached(node.children[i]); ++i) {
      parents.push_back(cache.LoadChild(node, i));
      for (const Child& leaf : parents.back()->children) leaves.push_back(&leaf.pointer);
    }
  }
  if (!leaves.empty()) cache.Prefetch(Cache::Kind::kNode, leaves);
}

// Picks about `bytes` of segments from the key `from` on. A fetch may be up to twice that large, so
// that it ends between two blocks and the next fetch does not read the last block again.
StreamFetch PlanFetch(Cache& cache, const Node& crown, std::string_view from, uint64_t bytes) {
  StreamFetch fetch{.end = std::string(from)};
  uint64_t planned_bytes = 0;
  while (fetch.end != kEndOfKeys && planned_bytes < 2 * bytes) {
    const LeafPath path(cache, crown, fetch.end, PrefetchLaterLeaves);
    const std::vector<const SegmentRef*> refs = SegmentsOf(path, fetch.end);
    fetch.end = path.end();
    planned_bytes += kBlockBytes;  // So that empty leaves count too.
    for (const SegmentRef* ref : refs) {
      if (planned_bytes >= (ref->pointer.starts_block() ? bytes : 2 * bytes) &&
          !fetch.pointers.empty()) {
        fetch.end = ref->first_key;
        return fetch;
      }
      if (planned_bytes <= bytes / 2 || fetch.middle.empty()) fetch.middle = ref->first_key;
      fetch.pointers.push_back(ref->pointer);
      planned_bytes += ref->weight;
    }
  }
  if (fetch.middle.empty()) fetch.middle = fetch.end;
  return fetch;
}

}  // namespace

void ReadAhead::Notice(const Node& crown, std::span<const SegmentRef> segments,
                       std::string_view key, std::string_view last) {
  try {
    const Course course = Continue(crown, key);
    if (cache_.Holds(Cache::Kind::kSegment, segments.front().pointer)) return;
    std::vector<const Pointer*> range;
    for (const SegmentRef& ref : segments) {
      if (ref.first_key > last) break;
      if (!ref.resident) range.push_back(&ref.pointer);
    }
    if (course != Course::kInStream) Start(crown, key, last, course);
    if (range.size() > 1) cache_.Gather(Cache::Kind::kSegment, range);
  } catch (const Error&) {
    // The read that needs the damaged node will report it.
  }
}

ReadAhead::Course ReadAhead::Continue(const Node& crown, std::string_view key) {
  Stream* stream = nullptr;
  std::string expected;
  uint64_t bytes = 0;
  {
    const Lock lock(mutex_);
    for (Stream& candidate : streams_) {
      if (candidate.reach.Contains(key) && (stream == nullptr || candidate.next > stream->next)) {
        stream = &candidate;
      }
    }
    if (stream == nullptr) return Course::kUnrelated;
    if (stream->fetch_bytes == 0 && key >= stream->far) {
      stream->far = kEndOfKeys;
      return Course::kSkipsAhead;
    }
    stream->last_use = ++uses_;
    if (key < stream->trigger) return Course::kInStream;
    stream->trigger = kEndOfKeys;  // No other thread is to fetch the same segments.
    expected = stream->next;
    bytes = stream->fetch_bytes = std::min(
        {std::max(2 * stream->fetch_bytes, kFirstFetchSegments * geometry_.segment_bytes),
         kMaxFetchNodes * geometry_.node_bytes, cache_.capacity_bytes() / kFetchesPerCache});
  }
  try {
    // What the reader has skipped is left out.
    StreamFetch fetch = PlanFetch(cache_, crown, std::max<std::string_view>(expected, key), bytes);
    cache_.Prefetch(Cache::Kind::kSegment, AddressesOf(fetch.pointers));
    const Lock lock(mutex_);
    if (stream->next != expected) return Course::kInStream;  // A new stream has replaced this one.
    stream->reach = {.begin = std::string(key), .end = fetch.end};
    stream->trigger = std::move(fetch.middle);
    stream->next = std::move(fetch.end);
    return Course::kInStream;
  } catch (const Cache::Miss&) {
    // The query will be repeated by a caller that may wait, and that query is to plan the fetch.
    const Lock lock(mutex_);
    if (stream->next == expected) {
      stream->trigger = key;
      stream->fetch_bytes /= 2;
    }
    throw;
  }
}

// Every random read comes here, so this looks at only a few segments of each run.
void ReadAhead::Start(const Node& crown, std::string_view key, std::string_view last,
                      Course course) {
  const LeafPath path(cache_, crown, last);
  const std::span<const Run* const> runs = path.runs();
  std::string_view next = path.end();
  std::string_view far = kEndOfKeys;
  std::string_view reach = path.end();
  for (size_t i = 0; i < runs.size(); ++i) {
    uint64_t weight = 0;
    for (const SegmentRef& ref : runs[i]->From(last)) {
      if (ref.first_key >= reach) break;
      if (ref.first_key <= last || IsCovered(ref, runs.first(i))) continue;
      next = std::min<std::string_view>(next, ref.first_key);
      if (weight > 0 && course == Course::kUnrelated)
        far = std::min<std::string_view>(far, ref.first_key);
      if (weight >= kReachSegments * geometry_.segment_bytes) reach = ref.first_key;
      weight += ref.weight;
    }
  }
  // A stream that starts at the end of a leaf goes on with a read of the next leaf's first key.
  Stream stream{.reach = {.begin = std::string(key),
                          .end = next == reach ? KeyAfter(reach) : std::string(reach)},
                .trigger = std::string(next),
                .next = std::string(next),
                .far = std::string(far)};
  const Lock lock(mutex_);
  stream.last_use = ++uses_;
  *std::ranges::min_element(streams_, {}, &Stream::last_use) = std::move(stream);
}

std::vector<const Pointer*> NeighboursOf(const Node& parent, const Pointer& missing) {
  std::vector<const Pointer*> pointers;
  for (const Child& child : parent.children) {
    if (!child.draft && child.pointer.raw_bytes < kNeighbourBytes &&
        child.pointer.address() + kNeighbourBytes - missing.address() < 2 * kNeighbourBytes) {
      pointers.push_back(&child.pointer);
    }
  }
  return pointers;
}

// A single read gains nothing from another thread, here or in PrefetchSegments.
void PrefetchChildren(Cache& cache, const Node& parent, const std::function<bool(size_t)>& wanted) {
  std::vector<const Pointer*> pointers;
  for (size_t i = 0; i < parent.children.size(); ++i) {
    if (!parent.children[i].draft && wanted(i)) pointers.push_back(&parent.children[i].pointer);
  }
  if (pointers.size() > 1) cache.Prefetch(Cache::Kind::kNode, pointers);
}

void PrefetchSegments(Cache& cache, std::span<const SegmentRef* const> refs) {
  std::vector<const Pointer*> pointers;
  for (const SegmentRef* ref : refs) {
    if (!ref->resident) pointers.push_back(&ref->pointer);
  }
  if (pointers.size() > 1) cache.Prefetch(Cache::Kind::kSegment, pointers);
}

std::optional<Extent> StretchRule::StretchOf(const Pointer& pointer) {
  if (pointer.primary.size() != 1 || pointer.primary[0].bytes > kStretchOverlapBytes) return {};
  return Extent{.offset = RoundDown(pointer.address(), kStretchBytes),
                .bytes = kStretchBytes + kStretchOverlapBytes};
}

// Streams make their own large requests for segments. A group of nodes counts as one small read.
bool StretchRule::CountsInPrefetch(bool is_node, size_t earlier_misses) {
  return is_node && earlier_misses == 0;
}

Allowance::Allowance() : bytes_(kFullAllowanceBytes) {}

bool Allowance::TrySpend(uint64_t bytes) {
  if (bytes > bytes_) return false;
  bytes_ -= bytes;
  return true;
}

void Allowance::NoteMiss() { bytes_ = std::min(bytes_ + kMissBytes, kFullAllowanceBytes); }
void Allowance::NoteWin() { bytes_ = std::min(bytes_ + kWinBytes, kFullAllowanceBytes); }

bool StretchRule::NoteMiss(Extent stretch, bool counts, uint64_t cache_bytes) {
  // Misses that are spread over more stretches than the cache could keep must never add up.
  if (misses_.size() >= cache_bytes / kStretchBytes) misses_.clear();
  if (!counts || ++misses_[stretch.offset] <= kMissesBeforeStretch) return false;
  misses_.erase(stretch.offset);
  return true;
}

void TrialRule::SetCacheBytes(uint64_t bytes) {
  const uint64_t segments = std::min(bytes / kUsualSegmentBytes, kMaxDismissals);
  dismissed_ = std::vector<Bucket>(1 + (segments / Bucket().size()));
}

bool TrialRule::Begin(SegmentId segment) {
  const uint64_t hash = HashOf(segment);
  const Bucket& bucket = dismissed_[(hash >> 32U) % dismissed_.size()];
  const bool is_new = std::ranges::count(bucket, static_cast<uint32_t>(hash)) == 0;
  if (is_new) trials_.push_back(segment);
  return is_new;
}

bool TrialRule::Dismiss(SegmentId segment) noexcept {
  const uint64_t hash = HashOf(segment);
  Bucket& bucket = dismissed_[(hash >> 32U) % dismissed_.size()];
  if (std::ranges::count(bucket, static_cast<uint32_t>(hash)) != 0) return false;
  std::shift_right(bucket.begin(), bucket.end(), 1);
  bucket.front() = static_cast<uint32_t>(hash);
  return true;
}

void TrialRule::EndOldest(const std::function<bool(SegmentId)>& dismiss) {
  for (; trials_.size() > kMaxTrials; trials_.pop_front()) {
    if (dismiss(trials_.front())) Dismiss(trials_.front());
  }
}

}  // namespace epsfs
