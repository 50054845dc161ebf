#include "betree/cache/cache.h"

#include "base/error.h"
#include "base/ranges.h"
#include "betree/cache/unreadable_segment.h"

namespace epsfs {
namespace {

constexpr uint64_t kEntryOverheadBytes = 384;
constexpr size_t kMaxQueuedFetches = 1024;
// One thread keeps this many small requests in flight. More would hold a commit up on a hard disk.
constexpr size_t kMaxRequestsPerFetch = 4;
constexpr uint64_t kSmallRequestBytes = 256 * kKiB;
// The number of buckets stays odd, since a stretch's hash is a multiple of a large power of two.
constexpr size_t kFirstBuckets = 63;

bool IsSmallRequest(const std::vector<Pointer>& group) {
  return group.back().address() - group.front().address() < kSmallRequestBytes;
}

// The allocator rounds a size up by as much as a quarter.
uint64_t Allocated(uint64_t bytes) { return bytes + (bytes / 4); }

uint64_t BytesOf(const Node& node) {
  const auto objects_of = [](const Run& run) {
    return sizeof run + (run.segments.capacity() * sizeof(SegmentRef)) + (64 * run.casts.size());
  };
  uint64_t bytes = node.encoded_bytes() + objects_of(node.leaf);
  for (const Child& child : node.children) bytes += sizeof child + Sum(child.buffer, objects_of);
  return kEntryOverheadBytes + bytes;
}

}  // namespace

Cache::Cache(SegmentReader& reader, const Environment& environment, uint64_t capacity_bytes)
    : reader_(reader),
      capacity_bytes_(capacity_bytes),
      buckets_(kFirstBuckets),
      table_({buckets_.data(), buckets_.size()}),
      fetchers_{Job(environment, [this] { FetchQueued(); }),
                Job(environment, [this] { FetchQueued(); }),
                Job(environment, [this] { FetchQueued(); })} {
  trial_rule_.SetCacheBytes(capacity_bytes);
}

Cache::Contents Cache::Decode(Kind kind, std::string raw) {
  if (kind == Kind::kNode) {
    const std::shared_ptr<const Node> node = Node::Decode(raw);
    return {.object = node, .bytes = BytesOf(*node)};
  }
  const std::shared_ptr<const Segment> segment = Segment::Decode(std::move(raw));
  const uint64_t weight = Sum(segment->messages, [](const Message& one) { return Weight(one); });
  return {.object = segment, .bytes = kEntryOverheadBytes + Allocated(weight)};
}

Cache::Contents Cache::DecodeInPlace(std::string_view raw, const std::shared_ptr<Shared>& shared) {
  const std::shared_ptr<const Segment> segment = Segment::Decode(raw, shared);
  const uint64_t bytes =
      Sum(segment->messages, [](const Message& one) { return sizeof one + one.key.size(); });
  return {
      .object = segment, .bytes = kEntryOverheadBytes + Allocated(bytes), .shared = shared.get()};
}

Cache::Contents* Cache::Use(const Key& key) {
  const auto found = table_.find(key);
  if (found == table_.end()) return nullptr;
  entries_.splice(entries_.begin(), entries_, entries_.iterator_to(*found));
  return &found->contents;
}

void Cache::Remove(const Key& key, Entries& evicted) {
  const auto found = table_.find(key);
  if (found == table_.end()) return;
  used_bytes_ -= found->contents.bytes;
  if (Shared* const shared = found->contents.shared) {
    --shared->entries;
    if (shared->entries == 0) used_bytes_ -= shared->stretch.bytes.size();
  }
  evicted.splice(evicted.end(), entries_, entries_.iterator_to(*found));
  table_.erase(found);
}

void Cache::Put(const Key& key, Contents contents, Entries& evicted) {
  Remove(key, evicted);
  if (table_.size() >= buckets_.size()) {
    std::vector<Table::bucket_type> more((2 * buckets_.size()) + 1);
    table_.rehash({more.data(), more.size()});
    buckets_.swap(more);
  }
  // Nothing throws after this allocation, so the list and the table always agree.
  entries_.push_front(*new Entry{{}, {}, key, std::move(contents)});
  table_.insert(entries_.front());
  used_bytes_ += entries_.front().contents.bytes;
  if (Shared* const shared = entries_.front().contents.shared) {
    if (shared->entries == 0) used_bytes_ += shared->stretch.bytes.size();
    ++shared->entries;
  }
  EvictExcess(evicted);
}

void Cache::EvictExcess(Entries& evicted) {
  for (; used_bytes_ > capacity_bytes_; ++stats_.evictions) Remove(entries_.back().key, evicted);
}

void Cache::SetCapacity(uint64_t bytes) {
  Entries evicted;
  const Lock lock(mutex_);
  if (bytes != capacity_bytes_) trial_rule_.SetCacheBytes(bytes);
  capacity_bytes_ = bytes;
  EvictExcess(evicted);
}

std::shared_ptr<const void> Cache::Load(Kind kind, const Pointer& pointer, Stay stay) {
  const Key key = KeyOf(kind, pointer);
  // Waits once for a read that is under way. If that read brings nothing, this thread reads.
  for (bool waited = false;; waited = true) {
    std::optional<Task> arrival;
    {
      const Lock lock(mutex_);
      Contents* const found = Use(key);
      if (found != nullptr && !found->arrival) {
        found->on_trial = false;
        if (std::exchange(found->is_bet, false)) allowance_.NoteWin();
        ++stats_.hits;
        return found->object;
      }
      if (hits_only_) throw Miss{pointer.checksum};
      if (found == nullptr || waited) {
        ++stats_.misses;
        allowance_.NoteMiss();
        break;
      }
      arrival = found->arrival;
    }
    arrival->Join();
  }
  std::optional<std::string> raw = FindInStretch(pointer, /*miss_counts=*/true);
  Contents contents = Decode(kind, raw ? std::move(*raw) : reader_.Read(pointer));
  Entries evicted;
  const Lock lock(mutex_);
  contents.on_trial =
      stay == Stay::kOnTrial && trial_rule_.Begin({pointer.address(), pointer.checksum});
  Put(key, contents, evicted);
  trial_rule_.EndOldest([&](TrialRule::SegmentId id) REQUIRES(mutex_) {
    const auto found = table_.find({id.first, id.second, Kind::kSegment});
    const bool unused = found != table_.end() && found->contents.on_trial;
    if (unused) Remove(found->key, evicted);
    return unused;
  });
  return contents.object;
}

std::optional<std::string> Cache::FindInStretch(const Pointer& pointer, bool miss_counts) {
  const std::optional<Extent> extent = StretchRule::StretchOf(pointer);
  const auto stretch = extent ? LoadStretch(*extent, miss_counts) : nullptr;
  if (!stretch) return {};
  std::optional<std::string> raw = stretch->Find(pointer);
  if (!raw) Erase({extent->offset, 0, Kind::kStretch});  // The stretch is stale.
  const Lock lock(mutex_);
  if (raw) allowance_.NoteWin();
  return raw;
}

std::shared_ptr<const Stretch> Cache::LoadStretch(Extent extent, bool miss_counts) {
  const Key key{extent.offset, 0, Kind::kStretch};
  {
    const Lock lock(mutex_);
    if (const auto* found = Use(key)) return std::static_pointer_cast<const Stretch>(found->object);
    if (!stretch_rule_.NoteMiss(extent, miss_counts, capacity_bytes_) ||
        !allowance_.TrySpend(extent.bytes)) {
      return nullptr;
    }
  }
  try {
    const auto stretch = std::make_shared<const Stretch>(reader_.ReadStretch(extent));
    Insert(key, {.object = stretch, .bytes = stretch->bytes.size()});
    return stretch;
  } catch (const Error&) {
    return nullptr;  // The bad sector may lie outside the segment that the caller wants.
  }
}

void Cache::BetOnNeighbours(const Node& parent, const Pointer& missing) {
  std::vector<const Pointer*> wanted = NeighboursOf(parent, missing);
  {
    const Lock lock(mutex_);
    std::erase_if(wanted, [&](const Pointer* pointer) REQUIRES(mutex_) {
      return table_.count(KeyOf(Kind::kNode, *pointer)) != 0;
    });
    const auto stored_bytes = [](const Pointer* pointer) { return TotalBytes(pointer->primary); };
    if (wanted.size() < 2 || !allowance_.TrySpend(Sum(wanted, stored_bytes))) return;
  }
  for (const Task& arrival : Expect(Kind::kNode, wanted)) arrival.Join();
  const Lock lock(mutex_);
  for (const Pointer* pointer : wanted) {
    const auto found = table_.find(KeyOf(Kind::kNode, *pointer));
    if (found != table_.end()) found->contents.is_bet = pointer != &missing;
  }
}

std::shared_ptr<const Node> Cache::LoadChild(const Node& parent, size_t child) {
  const Pointer& pointer = parent.children[child].pointer;
  if (parent.children.size() > 1 && !hits_only_ && !Holds(Kind::kNode, pointer)) {
    BetOnNeighbours(parent, pointer);
  }
  auto node = std::static_pointer_cast<const Node>(Load(Kind::kNode, pointer));
  if (node->height + 1 != parent.height) {
    FailDamaged("the node at {} is at the wrong height", pointer.address());
  }
  return node;
}

std::shared_ptr<const Segment> Cache::Load(const SegmentRef& ref, Stay stay) {
  if (ref.resident) return ref.resident;
  std::shared_ptr<const Segment> segment;
  try {
    segment = std::static_pointer_cast<const Segment>(Load(Kind::kSegment, ref.pointer, stay));
  } catch (const Error& error) {
    throw UnreadableSegment(error, ref.first_key, ref.last_key);
  }
  if (segment->messages.front().key != ref.first_key ||
      segment->messages.back().key != ref.last_key) {
    FailDamaged("the segment at {} holds the wrong keys", ref.pointer.address());
  }
  return segment;
}

std::vector<Task> Cache::Expect(Kind kind, std::span<const Pointer* const> pointers) {
  Entries evicted;
  const Lock lock(mutex_);
  std::vector<Pointer> absent;
  for (const Pointer* pointer : pointers) {
    if (table_.count(KeyOf(kind, *pointer)) == 0) absent.push_back(*pointer);
  }
  std::vector<Task> arrivals;
  const auto groups = SegmentReader::GroupNeighbours(std::move(absent));
  for (auto first = groups.begin(); first != groups.end();) {
    auto last = first + 1;
    while (last != groups.end() && std::cmp_less(last - first, kMaxRequestsPerFetch) &&
           IsSmallRequest(*first) && IsSmallRequest(*last)) {
      ++last;
    }
    arrivals.emplace_back(
        [this, kind, some = std::vector(first, last)]() mutable { Fetch(kind, std::move(some)); });
    for (; first != last; ++first) {
      for (const Pointer& pointer : *first) {
        Put(KeyOf(kind, pointer),
            {.bytes = kEntryOverheadBytes + pointer.raw_bytes, .arrival = arrivals.back()},
            evicted);
      }
    }
  }
  return arrivals;
}

void Cache::Prefetch(Kind kind, std::span<const Pointer* const> pointers) {
  Queue(Expect(kind, pointers));
}

void Cache::Gather(Kind kind, std::span<const Pointer* const> pointers) {
  const std::vector<Task> arrivals = Expect(kind, pointers);
  if (!arrivals.empty()) Queue(std::span(arrivals).subspan(1));
}

void Cache::Queue(std::span<const Task> arrivals) {
  if (arrivals.empty()) return;
  {
    const Lock lock(mutex_);
    queued_.insert(queued_.end(), arrivals.begin(), arrivals.end());
    // A read that is dropped from the queue still runs when a load waits for it.
    while (queued_.size() > kMaxQueuedFetches) queued_.pop_front();
  }
  for (Job& fetcher : std::span(fetchers_).first(std::min(arrivals.size() + 1, fetchers_.size()))) {
    fetcher.Schedule();
  }
}

void Cache::FetchQueued() {
  while (true) {
    std::optional<Task> next;
    {
      const Lock lock(mutex_);
      if (queued_.empty()) return;
      next = std::move(queued_.front());
      queued_.pop_front();
    }
    next->Join();
  }
}

void Cache::Fetch(Kind kind, std::vector<std::vector<Pointer>> groups) {
  for (std::vector<Pointer>& group : groups) {
    size_t misses = 0;
    std::erase_if(group, [&](const Pointer& pointer) {
      const bool miss_counts = StretchRule::CountsInPrefetch(kind == Kind::kNode, misses);
      std::optional<std::string> raw = FindInStretch(pointer, miss_counts);
      if (!raw) {
        ++misses;
        return false;
      }
      Deliver(KeyOf(kind, pointer), Decode(kind, std::move(*raw)));
      return true;
    });
  }
  std::erase_if(groups, [](const std::vector<Pointer>& group) { return group.empty(); });
  std::vector<Stretch> stretches = reader_.ReadGroups(groups);
  for (size_t i = 0; i < groups.size(); ++i) DeliverGroup(kind, groups[i], std::move(stretches[i]));
}

// Segments share the request's memory only if they fill nearly all of it, uncompressed.
void Cache::DeliverGroup(Kind kind, std::span<const Pointer> group, Stretch stretch) {
  const uint64_t plain_bytes = Sum(group, [](const Pointer& pointer) -> uint64_t {
    return pointer.codec == Codec::kNone ? pointer.raw_bytes : 0;
  });
  const bool share = kind == Kind::kSegment && plain_bytes >= stretch.bytes.size() / 8 * 7;
  const auto shared = std::make_shared<Shared>(Shared{.stretch = std::move(stretch)});
  for (const Pointer& pointer : group) {
    if (share && pointer.codec == Codec::kNone) {
      const std::optional<std::string_view> raw = shared->stretch.FindStored(pointer);
      if (raw) Deliver(KeyOf(kind, pointer), DecodeInPlace(*raw, shared));
    } else if (std::optional<std::string> raw = shared->stretch.Find(pointer)) {
      Deliver(KeyOf(kind, pointer), Decode(kind, std::move(*raw)));
    }
  }
}

void Cache::Deliver(const Key& key, Contents contents) {
  Entries evicted;
  const Lock lock(mutex_);
  if (table_.count(key) != 0) Put(key, std::move(contents), evicted);
}

bool Cache::Holds(Kind kind, const Pointer& pointer) const {
  const Lock lock(mutex_);
  return table_.count(KeyOf(kind, pointer)) != 0;
}

bool Cache::IsReady(Kind kind, const Pointer& pointer) const {
  const Lock lock(mutex_);
  const auto found = table_.find(KeyOf(kind, pointer));
  return found != table_.end() && !found->contents.arrival;
}

void Cache::Insert(const Pointer& pointer, std::shared_ptr<const Node> node) {
  const uint64_t bytes = BytesOf(*node);
  Insert(KeyOf(Kind::kNode, pointer), {.object = std::move(node), .bytes = bytes});
}

void Cache::Insert(const Key& key, Contents contents) {
  Entries evicted;
  const Lock lock(mutex_);
  Put(key, std::move(contents), evicted);
}

void Cache::Erase(const Key& key) {
  Entries evicted;
  const Lock lock(mutex_);
  Remove(key, evicted);
}

void Cache::NoteReadThrough(const Pointer& pointer) noexcept {
  Entries evicted;
  const Lock lock(mutex_);
  if (trial_rule_.Dismiss({pointer.address(), pointer.checksum})) {
    Remove(KeyOf(Kind::kSegment, pointer), evicted);
  }
}

Cache::Stats Cache::stats() const {
  const Lock lock(mutex_);
  return stats_;
}

}  // namespace epsfs
