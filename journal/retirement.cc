#include "journal/retirement.h"

namespace epsfs {

void Retirement::Add(const std::vector<Pointer>& segments, std::weak_ptr<const void> last_user) {
  Waiting waiting{.last_user = std::move(last_user)};
  for (const Pointer& pointer : segments) {
    pointer.ForEachExtent([&](Extent extent) { waiting.extents.push_back(extent); });
  }
  const Lock lock(mutex_);
  waiting_.push_back(std::move(waiting));
}

bool Retirement::Release() {
  const Lock lock(mutex_);
  for (; !waiting_.empty() && waiting_.front().last_user.expired(); waiting_.pop_front()) {
    for (const Extent& extent : waiting_.front().extents) allocator_.Free(extent);
    allocator_.Rewind();
    if (!waiting_.front().extents.empty()) freed_();
  }
  return waiting_.empty();
}

}  // namespace epsfs
