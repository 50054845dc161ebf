// Space that the durable checkpoint no longer needs, waiting for the readers that still might.
#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <vector>

#include "storage/space/allocator.h"

namespace epsfs {

// Thread-safe.
class Retirement {
 public:
  // `freed` is called whenever some space has been.
  Retirement(Allocator& allocator, std::function<void()> freed)
      : allocator_(allocator), freed_(std::move(freed)) {}

  // The space is freed once `last_user`, and each one named before it, is gone.
  void Add(ExtentSet space, std::weak_ptr<const void> last_user);
  // Frees what it can. True if nothing is left waiting.
  bool Release();

 private:
  struct Waiting {
    ExtentSet space;
    std::weak_ptr<const void> last_user;
  };

  Allocator& allocator_;
  const std::function<void()> freed_;
  Mutex mutex_;
  std::deque<Waiting> waiting_ GUARDED_BY(mutex_);
};

}  // namespace epsfs
