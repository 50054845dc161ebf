// Retired space is space that the last checkpoint no longer uses, but that a query on an older
// version may still read. This queue returns such space to the allocator once those queries end.
#pragma once

#include <deque>
#include <functional>
#include <memory>

#include "storage/space/allocator.h"

namespace epsfs {

// Thread-safe.
class Retirement {
 public:
  // `freed` is called each time that some space has gone back to the allocator.
  Retirement(Allocator& allocator, std::function<void()> freed)
      : allocator_(allocator), freed_(std::move(freed)) {}

  // `space` can be freed once `last_user`, and that of every earlier call, has been destroyed.
  void Add(ExtentSet space, std::weak_ptr<const void> last_user) {
    const Lock lock(mutex_);
    waiting_.push_back({.space = std::move(space), .last_user = std::move(last_user)});
  }

  // Frees the space whose users are gone. True if no space is left waiting.
  bool Release() {
    const Lock lock(mutex_);
    for (; !waiting_.empty() && waiting_.front().last_user.expired(); waiting_.pop_front()) {
      const ExtentSet& space = waiting_.front().space;
      space.ForEachIn(kEverywhere, [&](Extent extent) { allocator_.Free(extent); });
      allocator_.Rewind();
      if (space.From(0)) freed_();
    }
    return waiting_.empty();
  }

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
