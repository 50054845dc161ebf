// The one cache of nodes and segments, which it reads, decodes and evicts, least recently used
// first. Its size is bounded in bytes. What it holds never changes, so a reader may go on using an
// object after its eviction. read_ahead.h decides what else to read, and what to drop early.
//
// The cache also holds stretches: undecoded parts of the volume. A stretch may go stale unnoticed,
// which is safe because a segment that is taken from it must match its checksum like any other.
#pragma once

#include <atomic>
#include <boost/core/noncopyable.hpp>
#include <boost/intrusive/list.hpp>
#include <boost/intrusive/unordered_set.hpp>
#include <tuple>
#include <utility>

#include "base/executor.h"
#include "betree/cache/read_ahead.h"
#include "storage/segment_reader.h"

namespace epsfs {

// Thread-safe. No lock is held during I/O.
class Cache {
 public:
  enum class Kind : uint8_t { kNode, kSegment, kStretch };
  enum class Stay : uint8_t { kUsual, kOnTrial };  // See TrialRule.
  struct Stats {
    uint64_t hits = 0;
    uint64_t misses = 0;
    uint64_t evictions = 0;
  };

  // While a HitsOnly is active, a load on this thread that would wait for the device throws Miss.
  class HitsOnly : boost::noncopyable {
   public:
    explicit HitsOnly(bool active) : outer_(std::exchange(hits_only_, active)) {}
    ~HitsOnly() { hits_only_ = outer_; }

   private:
    const bool outer_;
  };
  struct Miss {
    uint64_t checksum = 0;  // Of the node or segment that is missing.
  };

  Cache(SegmentReader& reader, const Environment& environment, uint64_t capacity_bytes);

  // The loads throw EIO on damage, or if the node or segment is not what its parent describes.
  std::shared_ptr<const Node> LoadChild(const Node& parent, size_t child);
  std::shared_ptr<const Segment> Load(const SegmentRef& ref, Stay stay = Stay::kUsual);

  // Starts reading, in the background, whatever is absent. Neighbours on the volume share a
  // request. A failure is ignored, since a later load will meet it again.
  void Prefetch(Kind kind, std::span<const Pointer* const> pointers);
  // Like Prefetch, for a caller that is about to load the first of them. That request is left to
  // the load, which saves waking a thread.
  void Gather(Kind kind, std::span<const Pointer* const> pointers);
  // Whether the node or segment is in the cache, or is being read into it.
  bool Holds(Kind kind, const Pointer& pointer) const;
  // Whether a load of the node or segment would need no I/O at this moment.
  bool IsReady(Kind kind, const Pointer& pointer) const;

  void Insert(const Pointer& pointer, std::shared_ptr<const Node> node);
  void Erase(Kind kind, const Pointer& pointer) { Erase(KeyOf(kind, pointer)); }

  // Says that all of a segment of file data has been read. TrialRule decides whether it stays.
  void NoteReadThrough(const Pointer& pointer) noexcept;

  void SetCapacity(uint64_t bytes);
  uint64_t capacity_bytes() const { return capacity_bytes_; }
  Stats stats() const;

 private:
  // Address, checksum and kind. The checksum keeps an old entry from matching a reused address.
  using Key = std::tuple<uint64_t, uint64_t, Kind>;
  struct KeyHash {  // A checksum is a hash already.
    size_t operator()(const Key& key) const noexcept { return get<0>(key) ^ get<1>(key); }
  };
  // The memory of one request, which the segments in it share rather than copy. It counts against
  // the capacity in full for as long as any of those is in the cache.
  struct Shared {
    Stretch stretch;
    size_t entries = 0;  // Guarded by the cache's lock.
  };
  struct Contents {
    std::shared_ptr<const void> object;
    uint64_t bytes = 0;
    Shared* shared = nullptr;     // The object owns it.
    std::optional<Task> arrival;  // The read that will bring the object, if there is none yet.
    bool on_trial = false;
    bool is_bet = false;  // A bet has fetched the object, and no load has asked for it yet.
  };
  struct Entry : boost::intrusive::list_base_hook<>, boost::intrusive::unordered_set_base_hook<> {
    Key key;
    Contents contents;
  };
  struct KeyOfEntry {
    using type = Key;
    const Key& operator()(const Entry& entry) const { return entry.key; }
  };
  // A list that owns its entries.
  struct Entries : boost::intrusive::list<Entry> {
    ~Entries() { clear_and_dispose(std::default_delete<Entry>()); }
  };
  using Table = boost::intrusive::unordered_set<Entry, boost::intrusive::key_of_value<KeyOfEntry>,
                                                boost::intrusive::hash<KeyHash>>;

  static Key KeyOf(Kind kind, const Pointer& pointer) {
    return {pointer.address(), pointer.checksum, kind};
  }
  static Contents Decode(Kind kind, std::string raw);
  static Contents DecodeInPlace(std::string_view raw, const std::shared_ptr<Shared>& shared);

  std::shared_ptr<const void> Load(Kind kind, const Pointer& pointer, Stay stay = Stay::kUsual);
  // The segment's raw bytes, if its stretch is in the cache or StretchRule has it read now.
  std::optional<std::string> FindInStretch(const Pointer& pointer, bool miss_counts);
  std::shared_ptr<const Stretch> LoadStretch(Extent extent, bool miss_counts);
  // Makes an empty entry for each absent pointer, and returns the reads that will fill them.
  std::vector<Task> Expect(Kind kind, std::span<const Pointer* const> pointers);
  void BetOnNeighbours(const Node& parent, const Pointer& missing);
  void Queue(std::span<const Task> arrivals);
  void Fetch(Kind kind, std::vector<std::vector<Pointer>> groups);
  void DeliverGroup(Kind kind, std::span<const Pointer> group, Stretch stretch);
  // Fills the entry that Expect made, unless that has been evicted.
  void Deliver(const Key& key, Contents contents);
  void FetchQueued();
  void Insert(const Key& key, Contents contents);
  void Erase(const Key& key);
  // Makes the entry the most recently used, and returns its contents. Null if there is none.
  Contents* Use(const Key& key) REQUIRES(mutex_);
  // These move the entries that they remove to `evicted`, which the caller frees after unlocking.
  void Put(const Key& key, Contents contents, Entries& evicted) REQUIRES(mutex_);
  void EvictExcess(Entries& evicted) REQUIRES(mutex_);
  void Remove(const Key& key, Entries& evicted) REQUIRES(mutex_);

  static inline thread_local bool hits_only_ = false;
  SegmentReader& reader_;
  std::atomic<uint64_t> capacity_bytes_;
  mutable Mutex mutex_;
  Entries entries_ GUARDED_BY(mutex_);  // The most recently used first.
  std::vector<Table::bucket_type> buckets_ GUARDED_BY(mutex_);
  Table table_ GUARDED_BY(mutex_);
  uint64_t used_bytes_ GUARDED_BY(mutex_) = 0;
  Allowance allowance_ GUARDED_BY(mutex_);
  StretchRule stretch_rule_ GUARDED_BY(mutex_);
  TrialRule trial_rule_ GUARDED_BY(mutex_);
  std::deque<Task> queued_ GUARDED_BY(mutex_);
  Stats stats_ GUARDED_BY(mutex_);
  // Enough requests in flight to keep a device busy, and few enough to reach a disk in order.
  std::array<Job, 3> fetchers_;
};

}  // namespace epsfs
