#include "base/cancellation.h"

#include <utility>

#include "base/error.h"

namespace epsfs {
namespace {

thread_local Cancellation* current_cancellation =
    nullptr;  // Of the innermost Scope on this thread.

[[noreturn]] void FailCancelled() { Fail(EINTR, "the operation was cancelled"); }

}  // namespace

Cancellation::Scope::Scope(Cancellation* cancellation)
    : outer_(std::exchange(current_cancellation, cancellation)) {
  if (cancellation == nullptr) return;
  const Lock lock(cancellation->mutex_);
  cancellation->state_ = {};
}

Cancellation::Scope::~Scope() { current_cancellation = outer_; }

Cancellation::Change::Change() {
  if (current_cancellation == nullptr) return;
  const Lock lock(current_cancellation->mutex_);
  if (current_cancellation->state_.cancelled) FailCancelled();
  first_ = !std::exchange(current_cancellation->state_.changed, true);
}

void Cancellation::Change::Withdraw() const {
  if (!first_) return;
  const Lock lock(current_cancellation->mutex_);
  current_cancellation->state_.changed = false;
}

void Cancellation::NoteProgress(uint64_t done_bytes) {
  if (current_cancellation == nullptr) return;
  const Lock lock(current_cancellation->mutex_);
  if (current_cancellation->state_.stop_wanted) FailCancelled();
  current_cancellation->state_ = {.done_bytes = done_bytes};
}

std::optional<uint64_t> Cancellation::Cancel() {
  const Lock lock(mutex_);
  state_.stop_wanted = true;
  if (state_.changed) return std::nullopt;
  state_.cancelled = true;
  return state_.done_bytes;
}

}  // namespace epsfs
