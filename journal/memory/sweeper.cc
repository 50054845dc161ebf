#include "journal/memory/sweeper.h"

#include "base/error.h"
#include "betree/dead_ranges.h"
#include "storage/checksum.h"

namespace epsfs {
namespace {

// One delete in this many starts a sweep. A hash of the key picks it, since a counter could fall in
// step with the several deletes of each operation, and so never pick some kinds of key.
constexpr uint64_t kDeletesPerSample = 8;
// Bounds how long one sweep holds up a batch.
constexpr size_t kMaxSteps = 4096;
constexpr int64_t kCreditPerDelete = 16;
constexpr int64_t kMaxCredit = 4 * kMaxSteps;
// A sweep that achieves nothing costs this many times its steps. Removing a tree that is not in the
// cache would otherwise spend all the credit on searching the same rows again and again.
constexpr int64_t kVainSweepFactor = 4;
// Reading a node or segment in the background is worth it for this many deletes, and costs this
// much credit.
constexpr size_t kMinDeletesToFetch = 64;
constexpr int64_t kStepsPerFetch = 4096;
// Keeps a sweep far below the limit on a batch, even if its keys are long.
constexpr size_t kMaxSweepKeyBytes = 16 * kKiB;

}  // namespace

Batch Sweeper::Plan(const Batch& next) {
  std::optional<std::string_view> sample;
  for (const Batch::Change& change : next.changes()) {
    const auto* point = std::get_if<Batch::Point>(&change.action);
    if (change.index != Index::kMetadata || point == nullptr ||
        point->cell.kind() != MessageKind::kDelete) {
      continue;
    }
    credit_ = std::min(credit_ + kCreditPerDelete, kMaxCredit);
    if (Checksum(point->cell.key()) % kDeletesPerSample == 0) sample = point->cell.key();
  }
  Batch sweep;
  try {
    if (const std::optional<KeyRange> reported = reader_.TakeDeadRange()) {
      SweepReported(*reported, sweep);
    } else if (sample && credit_ > 0) {
      SweepAround(*sample, sweep);
    }
  } catch (const Error&) {  // NOLINT(bugprone-empty-catch): damage is for queries to report.
  }
  return sweep;
}

DeadRanges Sweeper::Sweep(KeyRange range, Batch& sweep) const {
  const LiveState::Slice slice = state_.SliceOf(Index::kMetadata, range, kMaxSteps);
  const TreeView tree{.crown = slice.version->crowns[Index::kMetadata].get(), .cache = &cache_};
  DeadRanges found = FindDeadRanges(tree, slice.runs, range, kMaxSteps);
  size_t key_bytes = 0;
  for (const KeyRange& dead : found.ranges) {
    key_bytes += dead.begin.size() + dead.end.size();
    if (key_bytes > kMaxSweepKeyBytes) break;
    sweep.Rangecast(Index::kMetadata, dead);
  }
  return found;
}

void Sweeper::SweepAround(std::string_view key, Batch& sweep) {
  RootBuffer::Deletes row = state_.DeletesAround(Index::kMetadata, key, kMaxSteps);
  if (row.count < kMinDeadKeys) return;
  const DeadRanges found = Sweep(std::move(row.range), sweep);
  const int64_t factor = found.ranges.empty() ? kVainSweepFactor : 1;
  credit_ -= factor * static_cast<int64_t>(row.count + found.steps);
  if (found.missing && found.ranges.empty() && row.count >= kMinDeletesToFetch) {
    cache_.Prefetch(found.missing_kind, std::array{&*found.missing});
    credit_ -= kStepsPerFetch;
  }
}

// This costs no credit, as the scan that made the report did as much work.
void Sweeper::SweepReported(const KeyRange& range, Batch& sweep) const {
  const DeadRanges found = Sweep(range, sweep);
  if (!found.ranges.empty()) reader_.ReportDeadRange(found.end, range.end);
}

}  // namespace epsfs
