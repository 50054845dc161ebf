#include "journal/checkpoint/retirement.h"

namespace epsfs {

void Retirement::Add(ExtentSet space, std::weak_ptr<const void> last_user) {
  const Lock lock(mutex_);
  waiting_.push_back({.space = std::move(space), .last_user = std::move(last_user)});
}

bool Retirement::Release() {
  const Lock lock(mutex_);
  for (; !waiting_.empty() && waiting_.front().last_user.expired(); waiting_.pop_front()) {
    const ExtentSet& space = waiting_.front().space;
    space.ForEachIn(kEverywhere, [&](Extent extent) { allocator_.Free(extent); });
    allocator_.Rewind();
    if (space.From(0)) freed_();
  }
  return waiting_.empty();
}

}  // namespace epsfs
