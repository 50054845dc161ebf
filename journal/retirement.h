// Space that the durable checkpoint no longer needs, waiting for the readers that still might.
#pragma once

#include <deque>
#include <memory>
#include <vector>

#include "storage/allocator.h"

namespace epsfs {

// Thread-safe.
class Retirement {
 public:
  explicit Retirement(Allocator& allocator) : allocator_(allocator) {}

  // The segments are freed once `last_user`, and each one named before it, is gone.
  void Add(const std::vector<Pointer>& segments, std::weak_ptr<const void> last_user);
  // Frees what it can. True if nothing is left waiting.
  bool Release();

 private:
  struct Waiting {
    std::vector<Extent> extents;
    std::weak_ptr<const void> last_user;
  };

  Allocator& allocator_;
  Mutex mutex_;
  std::deque<Waiting> waiting_ GUARDED_BY(mutex_);
};

}  // namespace epsfs
