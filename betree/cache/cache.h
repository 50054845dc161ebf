// The one cache of decoded nodes and segments, bounded in bytes, least recently used out first.
// What it holds never changes, so a reader keeps using what it got after that is evicted.
//
// Nodes, and segments that compress well, are small and lie in clusters. Where several of them have
// been read one by one, the cache takes that whole stretch of the volume, undecoded. Nothing tells
// it when a stretch goes stale: what is taken from one must match its checksum like any other read.
#pragma once

#include <array>
#include <atomic>
#include <deque>
#include <list>
#include <optional>
#include <tuple>
#include <unordered_map>
#include <unordered_set>

#include "base/executor.h"
#include "betree/node.h"
#include "storage/segment_reader.h"

namespace epsfs {

// Thread-safe. No lock is held during I/O.
class Cache {
 public:
  enum class Kind : uint8_t { kNode, kSegment, kStretch };
  // What is loaded on trial goes again soon, unless it is used again or has been on trial before.
  // So scattered reads neither push out everything else nor take ever new memory.
  enum class Stay : uint8_t { kUsual, kOnTrial };
  struct Stats {
    uint64_t hits = 0;
    uint64_t misses = 0;
    uint64_t evictions = 0;
  };

  Cache(SegmentReader& reader, const Environment& environment, uint64_t capacity_bytes);

  // These throw EIO on damage, or if what they read is not what the parent describes.
  std::shared_ptr<const Node> LoadChild(const Node& parent, size_t child);
  std::shared_ptr<const Segment> Load(const SegmentRef& ref, Stay stay = Stay::kUsual);

  // Starts reading what is not here yet, with neighbours in one request. Failures are left for a
  // load to find.
  void Prefetch(Kind kind, std::span<const Pointer* const> pointers);
  // Whether it is here, or on its way.
  bool Holds(Kind kind, const Pointer& pointer) const;

  void Insert(const Pointer& pointer, std::shared_ptr<const Node> node);
  void Erase(Kind kind, const Pointer& pointer);

  void SetCapacity(uint64_t bytes);
  uint64_t capacity_bytes() const { return capacity_bytes_; }
  Stats stats() const;

 private:
  // With the checksum in it, nothing stale is found after the address has been reused.
  using Key = std::tuple<uint64_t, uint64_t, Kind>;
  struct KeyHash {  // A checksum is a hash already.
    size_t operator()(const Key& key) const noexcept { return get<0>(key) ^ get<1>(key); }
  };
  struct Decoded {
    std::shared_ptr<const void> object;
    uint64_t bytes = 0;
  };
  struct Entry {
    Key key;
    Decoded decoded;
    std::optional<Task> arrival;  // Until there is an object.
    bool on_trial = false;
  };

  static Key KeyOf(Kind kind, const Pointer& pointer) {
    return {pointer.address(), pointer.checksum, kind};
  }
  static Decoded Decode(Kind kind, std::string raw);

  std::shared_ptr<const void> Load(Kind kind, const Pointer& pointer, Stay stay = Stay::kUsual);
  // The raw bytes, if the cache has the stretch that holds them. `missed` counts towards reading
  // it.
  std::optional<std::string> FindInStretch(const Pointer& pointer, bool missed);
  std::shared_ptr<const Stretch> LoadStretch(uint64_t offset, bool missed);
  void LoadNeighbours(const Node& parent, const Pointer& wanted);
  // Makes entries for those that are absent, and returns the requests that will fill them.
  std::vector<Task> Expect(Kind kind, std::span<const Pointer* const> pointers);
  void Fetch(Kind kind, std::span<const Pointer> group);
  void FetchQueued();
  // These move what they displace to `evicted`, to be destroyed once the lock is gone.
  void Put(Entry entry, std::list<Entry>& evicted) REQUIRES(mutex_);
  void PutOnTrial(Entry entry, std::list<Entry>& evicted) REQUIRES(mutex_);
  void EvictExcess(std::list<Entry>& evicted) REQUIRES(mutex_);
  void Remove(const Key& key, std::list<Entry>& evicted) REQUIRES(mutex_);

  SegmentReader& reader_;
  std::atomic<uint64_t> capacity_bytes_;
  mutable Mutex mutex_;
  std::list<Entry> entries_ GUARDED_BY(mutex_);  // The most recently used first.
  std::unordered_map<Key, std::list<Entry>::iterator, KeyHash> index_ GUARDED_BY(mutex_);
  uint64_t used_bytes_ GUARDED_BY(mutex_) = 0;
  std::deque<Key> trials_ GUARDED_BY(mutex_);  // The oldest first.
  std::unordered_set<Key, KeyHash> dismissed_ GUARDED_BY(mutex_);
  std::unordered_map<uint64_t, int> stretch_misses_ GUARDED_BY(mutex_);
  std::deque<Task> queued_ GUARDED_BY(mutex_);
  Stats stats_ GUARDED_BY(mutex_);
  // Enough requests in flight to keep a device busy, and few enough to reach a disk in order.
  std::array<Job, 3> fetchers_;
};

}  // namespace epsfs
