#include "fs/fuse/explicit_times.h"

namespace epsfs::fuse {
namespace {

constexpr size_t kEntries = 65536;
constexpr uint64_t kStampLimit = (UINT64_MAX / kInodeNumberLimit) + 1;  // In seconds: 12 days.
// Linux writes a page back within 35 seconds, by default.
constexpr uint64_t kWriteBackSeconds = 60;

}  // namespace

ExplicitTimes::ExplicitTimes(const Clock& clock) : clock_(clock), entries_(kEntries) {}

void ExplicitTimes::Remember(InodeNumber file) {
  entries_[Raw(file) % kEntries] = (Raw(file) * kStampLimit) + Stamp();
}

void ExplicitTimes::Forget(InodeNumber file) {
  std::atomic<uint64_t>& entry = entries_[Raw(file) % kEntries];
  if (uint64_t seen = entry; seen / kStampLimit == Raw(file))
    entry.compare_exchange_strong(seen, 0);
}

bool ExplicitTimes::IsRecent(InodeNumber file) const {
  const uint64_t entry = entries_[Raw(file) % kEntries];
  return entry / kStampLimit == Raw(file) && (Stamp() - entry) % kStampLimit <= kWriteBackSeconds;
}

uint64_t ExplicitTimes::Stamp() const {
  return static_cast<uint64_t>(clock_.Now() / std::chrono::seconds(1)) % kStampLimit;
}

}  // namespace epsfs::fuse
