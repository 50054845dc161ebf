// Late binding (the paper's section 3) keeps large writes from being written twice. A long run of
// blocks is cut into finished segments, which are written once, and the log holds only pointers to
// them. A segment is *unbound* while it is only in memory, and *bound* once it has a pointer.
#pragma once

#include <atomic>
#include <deque>
#include <memory>
#include <vector>

#include "base/executor.h"
#include "betree/segment.h"
#include "journal/batch.h"
#include "storage/segment_writer.h"

namespace epsfs {

constexpr Copies CopiesOf(Index index) {
  return index == Index::kMetadata ? Copies::kTwo : Copies::kOne;
}

// A late-bound segment, shared by a root buffer, a group of the log and the Binder. Thread-safe.
class Binding {
 public:
  Binding(Index index, SegmentRef segment);

  Index index() const { return index_; }
  uint64_t weight() const { return weight_; }
  // An upper bound on the size of the segment's reference, before and after it is bound.
  uint64_t encoded_bytes() const { return encoded_bytes_; }
  SegmentRef segment() const;

  // Cancels the write of a segment that has been deleted. False if the write has already begun.
  bool BindToNothing();

 private:
  friend class Binder;

  // Takes the right to write the segment, and returns its messages. Null if the right is taken.
  std::shared_ptr<const Segment> Claim();
  void Bind(Pointer pointer);

  const Index index_;
  const uint64_t weight_;
  const uint64_t encoded_bytes_;
  mutable Mutex mutex_;
  SegmentRef segment_ GUARDED_BY(mutex_);
  bool claimed_ GUARDED_BY(mutex_);
};

// Writes unbound segments in the background, in large requests, several at once. Thread-safe.
class Binder {
 public:
  // Unbound segments of one index, in key order.
  struct Run {
    Index index{};
    std::vector<std::shared_ptr<Binding>> bindings;
    std::shared_ptr<const PackedSegments>
        packed;  // The same segments, if they are encoded already.
  };

  Binder(const Medium& medium, uint64_t request_bytes)
      : medium_(medium), request_bytes_(request_bytes) {}
  Binder(const Binder&) = delete;
  Binder& operator=(const Binder&) = delete;
  // Waits for the writes that have begun, and drops the rest.
  ~Binder();

  // Queues the segments to be written. Their space comes out of `reservation`.
  void Add(Run run, const std::shared_ptr<Reservation>& reservation);
  // Whether too many requests are unwritten. Takes no lock.
  bool behind() const { return unwritten_requests_ > kMaxRequests; }
  // Waits for the oldest requests, until the Binder is no longer behind.
  void Pace() { WaitUntilAtMost(kMaxRequests); }
  // Waits for the oldest request that has been started. False if there is none.
  bool AwaitOldest();
  // Returns once every added segment is bound, or throws. Does not flush the device.
  void BindAll();

  void SetRequestBytes(uint64_t bytes) { request_bytes_ = bytes; }

  uint64_t unwritten_bytes() const { return unwritten_bytes_; }
  uint64_t bound_bytes() const { return bound_bytes_; }
  uint64_t unbound_segments() const { return unbound_segments_; }

 private:
  static constexpr size_t kMaxRequests = 4;

  struct Request {
    std::vector<Run> runs;
    std::shared_ptr<Reservation> reservation;
    uint64_t weight = 0;
  };

  void Gather(Run run, const std::shared_ptr<Reservation>& reservation) REQUIRES(mutex_);
  void StartRequest() REQUIRES(mutex_);
  void Write(const Request& request);
  // Waits until at most `most` of the requests that have been started by now are unfinished.
  void WaitUntilAtMost(size_t most);

  const Medium medium_;
  std::atomic<uint64_t> request_bytes_;
  std::atomic<uint64_t> unwritten_bytes_ = 0;
  std::atomic<uint64_t> bound_bytes_ = 0;
  std::atomic<uint64_t> unbound_segments_ = 0;
  std::atomic<size_t> unwritten_requests_ = 0;
  std::atomic<bool> abandoned_ = false;
  Mutex mutex_;
  Request gathering_ GUARDED_BY(mutex_);
  std::deque<Task> started_ GUARDED_BY(mutex_);  // A failed request stays, and fails every wait.
  uint64_t finished_ GUARDED_BY(mutex_) = 0;
};

}  // namespace epsfs
