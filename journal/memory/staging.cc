#include "journal/memory/staging.h"

#include <algorithm>

#include "base/error.h"

namespace epsfs {

void Staging::Begin(uint64_t segment_bytes) {
  EPSFS_ASSERT(!staged_);
  staged_ = std::make_unique<Staged>(Staged{.buffers = RootBuffer::ForEachIndex(segment_bytes)});
  thread_ = std::this_thread::get_id();
}

void Staging::Add(const Batch& batch, Urgency urgency, uint64_t log_bytes,
                  uint64_t most_log_bytes) {
  try {
    staged_->log_bytes += log_bytes;
    if (staged_->log_bytes > most_log_bytes) {
      Fail(E2BIG, "the changes take more than the {} bytes that can be atomic", most_log_bytes);
    }
    staged_->urgency = std::min(staged_->urgency, urgency);
    LogGroup no_log;
    for (const auto& [index, action] : batch.changes()) {
      if (const auto* point = std::get_if<Batch::Point>(&action)) {
        staged_->buffers[index].Put(point->cell, RecordNumber::kNone, no_log);
      } else if (const auto* cast = std::get_if<Batch::Cast>(&action)) {
        staged_->buffers[index].Rangecast(cast->range, no_log);
      }
    }
    staged_->batch.AppendChanges(batch);
  } catch (...) {
    staged_->failure = std::current_exception();
    throw;
  }
}

std::unique_ptr<const Staging::Staged> Staging::End() {
  thread_ = std::thread::id();
  return std::move(staged_);
}

}  // namespace epsfs
