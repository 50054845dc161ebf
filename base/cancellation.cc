#include "base/cancellation.h"

#include <utility>

#include "base/error.h"

namespace epsfs {
namespace {

Cancellation*& CancellationOfThread() {
  thread_local Cancellation* current = nullptr;
  return current;
}

[[noreturn]] void FailCancelled() { Fail(EINTR, "the operation was cancelled"); }

}  // namespace

Cancellation::Scope::Scope(Cancellation* cancellation)
    : outer_(std::exchange(CancellationOfThread(), cancellation)) {
  if (cancellation == nullptr) return;
  const Lock lock(cancellation->mutex_);
  cancellation->state_ = {};
}

Cancellation::Scope::~Scope() { CancellationOfThread() = outer_; }

Cancellation::Change::Change() {
  Cancellation* const current = CancellationOfThread();
  if (current == nullptr) return;
  const Lock lock(current->mutex_);
  if (current->state_.cancelled) FailCancelled();
  first_ = !std::exchange(current->state_.changed, true);
}

void Cancellation::Change::Withdraw() const {
  if (!first_) return;
  Cancellation* const current = CancellationOfThread();
  const Lock lock(current->mutex_);
  current->state_.changed = false;
}

void Cancellation::NoteProgress(uint64_t done_bytes) {
  Cancellation* const current = CancellationOfThread();
  if (current == nullptr) return;
  const Lock lock(current->mutex_);
  if (current->state_.stop_wanted) FailCancelled();
  current->state_ = {.done_bytes = done_bytes};
}

std::optional<uint64_t> Cancellation::Cancel() {
  const Lock lock(mutex_);
  state_.stop_wanted = true;
  if (state_.changed) return std::nullopt;
  state_.cancelled = true;
  return state_.done_bytes;
}

}  // namespace epsfs
