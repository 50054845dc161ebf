// The whole state of Store::Atomically. Between Begin and End, one thread's batches are *staged*:
// gathered into a single batch, and shown to queries, but in no log and no checkpoint. End hands
// that batch back, to be applied like any other.
#pragma once

#include <atomic>
#include <exception>
#include <memory>
#include <thread>

#include "journal/memory/root_buffer.h"
#include "storage/space/reserves.h"

namespace epsfs {

// Belongs to a LiveState, whose lock must be held for every call but IsOnThisThread.
class Staging {
 public:
  struct Staged {
    PerIndex<RootBuffer> buffers;  // The changes of `batch` again, for queries to search.
    Batch batch;
    Urgency urgency = Urgency::kFree;  // The lowest urgency of any staged batch.
    uint64_t log_bytes = 0;
    // Why a batch could not be staged. Even if the caller ignored that, the whole must fail.
    std::exception_ptr failure;
  };

  bool IsOnThisThread() const { return thread_ == std::this_thread::get_id(); }

  void Begin(uint64_t segment_bytes);
  // The batch must have no moves, since in the gathered batch they would all come first. Throws
  // E2BIG once the `log_bytes` of all batches add up to more than `most_log_bytes`.
  void Add(const Batch& batch, Urgency urgency, uint64_t log_bytes, uint64_t most_log_bytes);
  std::unique_ptr<const Staged> End();

  // Null unless staging has begun.
  const RootBuffer* buffer(Index index) const {
    return staged_ ? &staged_->buffers[index] : nullptr;
  }

 private:
  std::atomic<std::thread::id> thread_;
  std::unique_ptr<Staged> staged_;
};

}  // namespace epsfs
