// Notices readers that move forward through a tree, and fetches what they will want next. It works
// on keys, so it reads on across leaves, and from one small file into the next.
//
// A miss starts a stream, and reads nothing extra. If a read then lands just beyond it, the stream
// fetches a window ahead, and another twice as large each time the reader gets halfway through.
#pragma once

#include <array>

#include "betree/cache/cache.h"

namespace epsfs {

// Thread-safe.
class ReadAhead {
 public:
  ReadAhead(Cache& cache, const Geometry& geometry);

  // Called before `segment` is loaded for the sake of `key`. Never throws EIO.
  void Notice(const Node& crown, std::string_view key, const SegmentRef& segment);

 private:
  struct Stream {
    KeyRange reach;       // A read in here belongs to the stream.
    std::string trigger;  // A read from here on fetches the next window,
    std::string next;     // which starts here.
    uint64_t window_bytes = 0;
    uint64_t last_use = 0;
  };
  // Where a stretch of segments has its middle and its end.
  struct Window {
    std::string middle;
    std::string end;
    std::vector<Pointer> pointers;
  };

  Window Plan(const Node& crown, std::string_view from, uint64_t bytes);
  void Start(const Node& crown, std::string_view key);
  void Advance(const Node& crown, Stream& stream, std::string_view key, std::string_view from,
               uint64_t bytes);

  Cache& cache_;
  const uint64_t first_window_bytes_;
  const uint64_t max_window_bytes_;
  Mutex mutex_;
  // A walk through a directory tree has a stream for each zone that it is inside.
  std::array<Stream, 8> streams_ GUARDED_BY(mutex_);
  uint64_t uses_ GUARDED_BY(mutex_) = 0;
};

}  // namespace epsfs
