// All of the policy for reading ahead: what is read before it is asked for, and what is not worth
// keeping. The cache only carries these decisions out. read_ahead.cc has the sizes and the reasons.
//
//   Rule         When                                      What happens
//   ranges       one read needs several segments of a run  They are fetched together
//   streams      a reader moves forward through the keys   The next segments and leaves are fetched
//   neighbours   a node is missing                         Its small siblings come in that request
//   flushes      a flush will need several things          They are fetched together
//   stretches    small reads keep missing in one area      The whole area is read, undecoded
//   trials       file data is read at random               It leaves soon, unless it is used again
//
// Neighbours and stretches are *bets*: nothing says that the extra bytes will be wanted. So they
// are paid for from an allowance, which only bets that come off can refill.
#pragma once

#include <array>
#include <deque>
#include <optional>
#include <unordered_map>

#include "base/mutex.h"
#include "betree/node.h"
#include "storage/geometry.h"

namespace epsfs {

class Cache;

// Ranges and streams, for one tree. A stream is a reader that moves forward. It is known by its
// keys, so it goes on across leaves, and from one small file into the next. A miss starts a stream,
// and reads nothing extra. If a read then lands in the very next segment, or two reads in a row
// each skip only a little, the stream fetches a few segments. It fetches twice as many more each
// time the reader is halfway through the last fetch. Thread-safe.
class ReadAhead {
 public:
  ReadAhead(Cache& cache, const LiveGeometry& geometry) : cache_(cache), geometry_(geometry) {}

  // To be called before the first of a run's `segments` is loaded to read `key`, as a part of a
  // read that ends with the key `last`. Never throws EIO.
  void Notice(const Node& crown, std::span<const SegmentRef> segments, std::string_view key,
              std::string_view last);

 private:
  struct Stream {
    KeyRange reach;       // A read of one of these keys belongs to the stream.
    std::string trigger;  // A read of this key or a later one starts the next fetch.
    std::string next;     // The key at which the next fetch starts.
    std::string far;      // Before the first fetch, a read from this key on may be mere chance.
    uint64_t fetch_bytes = 0;
    uint64_t last_use = 0;
  };

  // How a read lies to the streams that are known.
  enum class Course : uint8_t { kUnrelated, kSkipsAhead, kInStream };

  Course Continue(const Node& crown, std::string_view key);
  void Start(const Node& crown, std::string_view key, std::string_view last, Course course);

  Cache& cache_;
  const LiveGeometry& geometry_;
  Mutex mutex_;
  // A walk through a directory tree has a stream for each zone that it is inside.
  std::array<Stream, 8> streams_ GUARDED_BY(mutex_);
  uint64_t uses_ GUARDED_BY(mutex_) = 0;
};

// Neighbours: the children of `parent` to fetch when the child at `missing` is not in the cache.
std::vector<const Pointer*> NeighboursOf(const Node& parent, const Pointer& missing);

// Flushes: these start reading the children that `wanted` picks, or the segments of a merge.
void PrefetchChildren(Cache& cache, const Node& parent, const std::function<bool(size_t)>& wanted);
void PrefetchSegments(Cache& cache, std::span<const SegmentRef* const> refs);

// The allowance for bets. Not thread-safe.
class Allowance {
 public:
  Allowance();

  // Returns whether a bet of that many bytes may be made, and if so pays for it.
  bool TrySpend(uint64_t bytes);
  // A load had to read the device, or found what a bet had fetched.
  void NoteMiss();
  void NoteWin();

 private:
  uint64_t bytes_;
};

// Stretches. Nodes, and segments that compress well, are small and lie in clusters. After a few
// misses in one cluster, reading all of it is the better bet. Not thread-safe.
class StretchRule {
 public:
  // The stretch of the volume that holds the segment. None if the segment is large or scattered.
  static std::optional<Extent> StretchOf(const Pointer& pointer);
  // Whether a miss counts although it is part of a prefetch, which is one large request anyway.
  static bool CountsInPrefetch(bool is_node, size_t earlier_misses);
  // Notes a miss in a stretch that is not in the cache, and returns whether to read the stretch.
  bool NoteMiss(Extent stretch, bool counts, uint64_t cache_bytes);

 private:
  std::unordered_map<uint64_t, int> misses_;  // By the offset of the stretch.
};

// Trials. A segment that is loaded on trial is dismissed from the cache soon, unless it is used
// again or was dismissed before. So scattered reads do not push out all else. Not thread-safe.
class TrialRule {
 public:
  using SegmentId = std::pair<uint64_t, uint64_t>;  // The address and the checksum.

  // Remembers about as many dismissals as a cache of that size could hold segments, since reads
  // that recur over more segments than that gain nothing from the cache.
  void SetCacheBytes(uint64_t bytes);
  // Puts the segment on trial, and returns true, unless the segment was dismissed before.
  bool Begin(SegmentId segment);
  // For a segment that has been read through. Returns whether to evict it: only the first time.
  bool Dismiss(SegmentId segment) noexcept;
  // Ends the oldest trials if there are too many. `dismiss` returns whether it evicted the segment.
  void EndOldest(const std::function<bool(SegmentId)>& dismiss);

 private:
  // The hashes of a few dismissed segments, the newest first.
  using Bucket = std::array<uint32_t, 8>;

  std::deque<SegmentId> trials_;  // The oldest first.
  std::vector<Bucket> dismissed_{1};
};

}  // namespace epsfs
