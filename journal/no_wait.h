// Lets a caller use the store under a lock of its own, and yet never hold that lock during a wait.
// While a NoWait is active, a call that would have to wait throws WouldWait and changes nothing.
// The caller drops its lock, does the waiting, and starts again:
//
//   for (Tries tries;;) {
//     try {
//       const Lock lock(mutex);
//       const NoWait no_wait(tries.may_refuse(), &tries);
//       return store.reader().Get(index, key, value);
//     } catch (const WouldWait& refusal) {
//       tries.WaitFor(refusal);
//     }
//   }
//
// Only StoreReader::Get, Cursor::Next, Store::Apply and Store::RequireRoom refuse. A cursor that
// has refused cannot go on. A WriteTurn is thread-safe. Every other object here belongs to one
// thread.
#pragma once

#include <algorithm>
#include <boost/container/static_vector.hpp>
#include <boost/core/noncopyable.hpp>
#include <cstdint>
#include <functional>
#include <optional>
#include <utility>

#include "base/mutex.h"

namespace epsfs {

// The right to keep batches out of the store for long, as a trim, a drain or the wait of a refused
// writer does. A refused writer keeps the turn until its batch is applied. Otherwise the next such
// work could begin while the writer is taking its own lock again, and refuse the writer once more.
// A thread that holds the caller's lock must not wait for the turn.
class WriteTurn {
 public:
  // Holds the turn until the end of the scope.
  class Holder {
   public:
    explicit Holder(WriteTurn& turn) {
      const Lock next(turn.next_);
      held_.emplace(turn.held_);
    }

   private:
    std::optional<Lock> held_;
  };

 private:
  Mutex next_;  // Held by the thread that goes next, so that the holder cannot go twice in a row.
  Mutex held_;
};

// This is no std::exception, so that it passes through the code that handles failures.
struct WouldWait {
  enum class For : uint8_t { kRead, kWriteLock, kCommit, kCheckpoint, kSpace };
  // For a read, the number tells what was missing. If that is missing again, the wait was in vain.
  using Cause = std::pair<For, uint64_t>;

  Cause cause;
  // Does the waiting. Returns false if another try would only be refused again.
  std::function<bool()> wait;
  WriteTurn* turn = nullptr;  // Must be held during the wait. A read needs none.
};

// Bounds how often one piece of work starts again. A cache may be too small to keep what was
// fetched, and other threads may take the room that was made. The last try then waits in place.
class Tries : boost::noncopyable {
 public:
  ~Tries() {
    turn_.reset();
    if (last_wait_) last_wait_();
  }

  bool is_first() const { return first_; }
  bool may_refuse() const { return may_refuse_; }
  // True after a wait for space has failed. The next batch then makes no room: it fits, or it
  // fails.
  bool found_no_room() const { return found_no_room_; }

  // Throws what the wait throws, and the next try is then the last.
  void WaitFor(const WouldWait& refusal) {
    first_ = false;
    may_refuse_ = false;
    if (refusal.turn == nullptr) turn_.reset();
    const bool in_vain = refusal.cause.first == WouldWait::For::kRead &&
                         std::ranges::find(causes_, refusal.cause) != causes_.end();
    if (in_vain || causes_.size() == kMostWaits) return;
    causes_.push_back(refusal.cause);
    if (refusal.turn != nullptr && !turn_) turn_.emplace(*refusal.turn);
    const bool helped = refusal.wait();
    const bool no_room = !helped && refusal.cause.first == WouldWait::For::kSpace;
    found_no_room_ = found_no_room_ || no_room;
    may_refuse_ = helped || no_room;
  }
  // For work that will go on from where it is now, so that its earlier waits were not in vain.
  void NoteProgress() { causes_.clear(); }
  // After a batch has been applied, making room may succeed again.
  void NoteBatch() { found_no_room_ = false; }
  // A wait that comes after a batch cannot be refused. So it is put off until this object ends,
  // which the caller should arrange to be after its lock is free. `wait` must not throw.
  void WaitAtEnd(std::function<void()> wait) noexcept { last_wait_ = std::move(wait); }
  // Leaves that wait to a Tries that ends later.
  void PassWaitOnTo(Tries& outer) noexcept {
    if (last_wait_) outer.last_wait_ = std::exchange(last_wait_, nullptr);
  }
  // Must be called before this thread waits with another Tries.
  void GiveUpTurn() { turn_.reset(); }

 private:
  static constexpr size_t kMostWaits = 32;

  bool first_ = true;
  bool may_refuse_ = true;
  bool found_no_room_ = false;
  boost::container::static_vector<WouldWait::Cause, kMostWaits> causes_;
  std::optional<WriteTurn::Holder> turn_;
  std::function<void()> last_wait_;
};

// Until the end of the scope, says whether this thread's calls of the store refuse to wait.
class NoWait : boost::noncopyable {
 public:
  // `tries` counts the tries of the work that the calls are part of.
  explicit NoWait(bool active, Tries* tries = nullptr)
      : outer_active_(std::exchange(active_, active)), outer_tries_(std::exchange(tries_, tries)) {}
  ~NoWait() {
    active_ = outer_active_;
    tries_ = outer_tries_;
  }

  static bool active() { return active_; }
  static Tries* tries() { return tries_; }
  static bool found_no_room() { return tries_ != nullptr && tries_->found_no_room(); }
  static void NoteBatch() {
    if (tries_ != nullptr) tries_->NoteBatch();
  }

 private:
  static inline thread_local bool active_ = false;
  static inline thread_local Tries* tries_ = nullptr;
  const bool outer_active_;
  Tries* const outer_tries_;
};

}  // namespace epsfs
