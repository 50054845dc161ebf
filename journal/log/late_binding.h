// Late binding (the paper's section 3): long runs of blocks bypass the log. They are written once,
// as finished segments, and the log holds only pointers to them.
#pragma once

#include <deque>
#include <memory>
#include <optional>
#include <vector>

#include "base/executor.h"
#include "betree/segment.h"
#include "journal/batch.h"
#include "storage/segment_writer.h"

namespace epsfs {

constexpr Copies CopiesOf(Index index) {
  return index == Index::kMetadata ? Copies::kTwo : Copies::kOne;
}

// A segment that is unbound, and in memory, until it is written. Thread-safe.
class Binding {
 public:
  Binding(Index index, SegmentRef segment);

  Index index() const { return index_; }
  SegmentRef segment() const;

  // For a segment that was deleted before anything durable needed it. True if it is not too late,
  // and so it will never be written.
  bool BindToNothing();

 private:
  friend class Binder;

  // The messages to write, or none.
  std::shared_ptr<const Segment> Claim();
  void Bind(Pointer pointer);

  const Index index_;
  mutable Mutex mutex_;
  SegmentRef segment_ GUARDED_BY(mutex_);
  bool claimed_ GUARDED_BY(mutex_);
};

// Writes unbound segments in the background, in large requests, several at once. Thread-safe.
class Binder {
 public:
  Binder(const Medium& medium, uint64_t request_bytes)
      : medium_(medium), request_bytes_(request_bytes) {}
  Binder(const Binder&) = delete;
  Binder& operator=(const Binder&) = delete;
  // Writes no more than it has begun.
  ~Binder();

  // Its space comes out of `reservation`.
  void Add(const std::shared_ptr<Binding>& binding, uint64_t weight,
           const std::shared_ptr<Reservation>& reservation);
  // Whether too much is unwritten. It takes no lock.
  bool behind() const { return unwritten_requests_ > kMaxRequests; }
  // Waits while that is so.
  void Pace() { WaitUntilAtMost(kMaxRequests); }
  // Returns once all that was added is bound, or throws. It does not flush.
  void BindAll();

  void SetRequestBytes(uint64_t bytes) { request_bytes_ = bytes; }

  uint64_t unwritten_bytes() const { return unwritten_bytes_; }
  uint64_t bound_bytes() const { return bound_bytes_; }
  uint64_t unbound_segments() const { return unbound_segments_; }

 private:
  static constexpr size_t kMaxRequests = 4;

  struct Request {
    std::vector<std::shared_ptr<Binding>> bindings;
    std::shared_ptr<Reservation> reservation;
    uint64_t weight = 0;
  };

  void StartRequest() REQUIRES(mutex_);
  void Write(const Request& request, Index index);
  // Waits for the oldest requests, until no more than `most` of those now in request remain.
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
  std::deque<Task> started_ GUARDED_BY(mutex_);  // One that failed stays, and fails every wait.
  uint64_t finished_ GUARDED_BY(mutex_) = 0;
};

}  // namespace epsfs
