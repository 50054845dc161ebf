#include "betree/cache/cache.h"

#include "base/error.h"
#include "betree/cache/unreadable_segment.h"

namespace epsfs {
namespace {

constexpr uint64_t kEntryOverheadBytes = 320;
constexpr size_t kMaxQueuedFetches = 1024;
constexpr size_t kMaxTrials = 32;
constexpr uint64_t kNeighbourBytes = 64 * kKiB;
constexpr uint64_t kStretchBytes = 256 * kKiB;
// Stretches overlap by this much, so that every segment of up to this size lies whole in one.
constexpr uint64_t kSmallBytes = 16 * kKiB;
// A stretch costs a slow drive about as much as this many small reads, so a bad bet loses little.
constexpr int kMissesBeforeStretch = 2;

// A decoded node is a few strings and a reference for each stretch of its encoding.
uint64_t BytesOf(const Node& node) { return kEntryOverheadBytes + (3 * node.encoded_bytes()); }

}  // namespace

Cache::Cache(SegmentReader& reader, const Environment& environment, uint64_t capacity_bytes)
    : reader_(reader),
      capacity_bytes_(capacity_bytes),
      fetchers_{Job(environment, [this] { FetchQueued(); }),
                Job(environment, [this] { FetchQueued(); }),
                Job(environment, [this] { FetchQueued(); })} {}

Cache::Decoded Cache::Decode(Kind kind, std::string raw) {
  if (kind == Kind::kNode) {
    const std::shared_ptr<const Node> node = Node::Decode(raw);
    return {.object = node, .bytes = BytesOf(*node)};
  }
  const std::shared_ptr<const Segment> segment = Segment::Decode(std::move(raw));
  uint64_t bytes = kEntryOverheadBytes;
  for (const Message& message : segment->messages) bytes += Weight(message);
  return {.object = segment, .bytes = bytes};
}

void Cache::Remove(const Key& key, std::list<Entry>& evicted) {
  const auto found = index_.find(key);
  if (found == index_.end()) return;
  used_bytes_ -= found->second->decoded.bytes;
  evicted.splice(evicted.end(), entries_, found->second);
  index_.erase(found);
}

void Cache::Put(Entry entry, std::list<Entry>& evicted) {
  Remove(entry.key, evicted);
  // All that can throw comes before the list changes.
  std::list<Entry> added;
  added.push_back(std::move(entry));
  index_.emplace(added.front().key, added.begin());
  used_bytes_ += added.front().decoded.bytes;
  entries_.splice(entries_.begin(), added);
  EvictExcess(evicted);
}

void Cache::EvictExcess(std::list<Entry>& evicted) {
  for (; used_bytes_ > capacity_bytes_; ++stats_.evictions) Remove(entries_.back().key, evicted);
}

void Cache::SetCapacity(uint64_t bytes) {
  std::list<Entry> evicted;
  const Lock lock(mutex_);
  capacity_bytes_ = bytes;
  EvictExcess(evicted);
}

void Cache::PutOnTrial(Entry entry, std::list<Entry>& evicted) {
  entry.on_trial = dismissed_.erase(entry.key) == 0;
  if (entry.on_trial) trials_.push_back(entry.key);
  // Of no more segments than the cache could hold.
  if (dismissed_.size() > capacity_bytes_ / kNeighbourBytes) dismissed_.clear();
  Put(std::move(entry), evicted);
  for (; trials_.size() > kMaxTrials; trials_.pop_front()) {
    const auto found = index_.find(trials_.front());
    if (found == index_.end() || !found->second->on_trial) continue;
    dismissed_.insert(trials_.front());
    Remove(trials_.front(), evicted);
  }
}

std::shared_ptr<const void> Cache::Load(Kind kind, const Pointer& pointer, Stay stay) {
  const Key key = KeyOf(kind, pointer);
  for (bool waited = false;; waited = true) {
    std::optional<Task> arrival;
    {
      const Lock lock(mutex_);
      if (const auto found = index_.find(key); found != index_.end()) {
        entries_.splice(entries_.begin(), entries_, found->second);
        if (!found->second->arrival) {
          found->second->on_trial = false;
          ++stats_.hits;
          return found->second->decoded.object;
        }
        arrival = found->second->arrival;
      }
      if (!arrival || waited) {
        ++stats_.misses;
        break;
      }
    }
    arrival->Join();
  }
  std::optional<std::string> raw = FindInStretch(pointer, /*missed=*/true);
  const Decoded decoded = Decode(kind, raw ? std::move(*raw) : reader_.Read(pointer));
  std::list<Entry> evicted;
  const Lock lock(mutex_);
  if (stay == Stay::kOnTrial) {
    PutOnTrial({.key = key, .decoded = decoded}, evicted);
  } else {
    Put({.key = key, .decoded = decoded}, evicted);
  }
  return decoded.object;
}

std::optional<std::string> Cache::FindInStretch(const Pointer& pointer, bool missed) {
  if (pointer.primary.size() != 1 || pointer.primary.front().bytes > kSmallBytes) return {};
  const uint64_t offset = RoundDown(pointer.address(), kStretchBytes);
  const std::shared_ptr<const Stretch> stretch = LoadStretch(offset, missed);
  if (!stretch) return {};
  std::optional<std::string> raw = stretch->Find(pointer);
  if (!raw) {
    std::list<Entry> evicted;
    const Lock lock(mutex_);
    Remove({offset, 0, Kind::kStretch}, evicted);
  }
  return raw;
}

std::shared_ptr<const Stretch> Cache::LoadStretch(uint64_t offset, bool missed) {
  const Key key{offset, 0, Kind::kStretch};
  {
    const Lock lock(mutex_);
    if (const auto found = index_.find(key); found != index_.end()) {
      entries_.splice(entries_.begin(), entries_, found->second);
      return std::static_pointer_cast<const Stretch>(found->second->decoded.object);
    }
    // Misses that are spread over more stretches than the cache could keep never add up.
    if (stretch_misses_.size() >= capacity_bytes_ / kStretchBytes) stretch_misses_.clear();
    if (!missed || ++stretch_misses_[offset] <= kMissesBeforeStretch) return nullptr;
    stretch_misses_.erase(offset);
  }
  std::shared_ptr<const Stretch> stretch;
  try {
    stretch = std::make_shared<Stretch>(
        reader_.ReadStretch({.offset = offset, .bytes = kStretchBytes + kSmallBytes}));
  } catch (const Error&) {
    return nullptr;  // The bad sector may be no part of what is wanted.
  }
  std::list<Entry> evicted;
  const Lock lock(mutex_);
  Put({.key = key, .decoded = {.object = stretch, .bytes = stretch->bytes.size()}}, evicted);
  return stretch;
}

// Siblings are often small and written together, so that one request can bring them all.
void Cache::LoadNeighbours(const Node& parent, const Pointer& wanted) {
  std::vector<const Pointer*> pointers;
  for (const Child& child : parent.children) {
    if (!child.draft && child.pointer.raw_bytes < kNeighbourBytes &&
        child.pointer.address() + kNeighbourBytes - wanted.address() < 2 * kNeighbourBytes) {
      pointers.push_back(&child.pointer);
    }
  }
  for (const Task& arrival : Expect(Kind::kNode, pointers)) arrival.Join();
}

std::shared_ptr<const Node> Cache::LoadChild(const Node& parent, size_t child) {
  const Pointer& pointer = parent.children[child].pointer;
  if (parent.children.size() > 1 && !Holds(Kind::kNode, pointer)) LoadNeighbours(parent, pointer);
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
  std::list<Entry> evicted;
  const Lock lock(mutex_);
  std::vector<Pointer> absent;
  for (const Pointer* pointer : pointers) {
    if (!index_.contains(KeyOf(kind, *pointer))) absent.push_back(*pointer);
  }
  std::vector<Task> arrivals;
  for (const std::vector<Pointer>& group : SegmentReader::GroupNeighbours(std::move(absent))) {
    arrivals.emplace_back([this, kind, group] { Fetch(kind, group); });
    for (const Pointer& pointer : group) {
      Put({.key = KeyOf(kind, pointer),
           .decoded = {.bytes = kEntryOverheadBytes + pointer.raw_bytes},
           .arrival = arrivals.back()},
          evicted);
    }
  }
  return arrivals;
}

void Cache::Prefetch(Kind kind, std::span<const Pointer* const> pointers) {
  const std::vector<Task> arrivals = Expect(kind, pointers);
  if (arrivals.empty()) return;
  {
    const Lock lock(mutex_);
    queued_.insert(queued_.end(), arrivals.begin(), arrivals.end());
    // One that is pushed out here still runs when a load needs it.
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

void Cache::Fetch(Kind kind, std::span<const Pointer> group) {
  const auto deliver = [&](const Pointer& pointer, std::string raw) {
    Entry entry{.key = KeyOf(kind, pointer), .decoded = Decode(kind, std::move(raw))};
    std::list<Entry> evicted;
    const Lock lock(mutex_);
    if (index_.contains(entry.key)) Put(std::move(entry), evicted);
  };
  std::vector<Pointer> rest;
  for (const Pointer& pointer : group) {
    // Read-ahead makes its own large requests.
    if (auto raw = FindInStretch(pointer, /*missed=*/kind == Kind::kNode && rest.empty())) {
      deliver(pointer, std::move(*raw));
    } else {
      rest.push_back(pointer);
    }
  }
  if (!rest.empty()) reader_.ReadGroup(rest, deliver);
}

bool Cache::Holds(Kind kind, const Pointer& pointer) const {
  const Lock lock(mutex_);
  return index_.contains(KeyOf(kind, pointer));
}

void Cache::Insert(const Pointer& pointer, std::shared_ptr<const Node> node) {
  const uint64_t bytes = BytesOf(*node);
  std::list<Entry> evicted;
  const Lock lock(mutex_);
  Put({.key = KeyOf(Kind::kNode, pointer), .decoded = {.object = std::move(node), .bytes = bytes}},
      evicted);
}

void Cache::Erase(Kind kind, const Pointer& pointer) {
  std::list<Entry> evicted;
  const Lock lock(mutex_);
  Remove(KeyOf(kind, pointer), evicted);
}

Cache::Stats Cache::stats() const {
  const Lock lock(mutex_);
  return stats_;
}

}  // namespace epsfs
