// Lets a caller use the store under a lock of its own, and yet never hold that lock during a wait.
// While a NoWait is active, a call that would have to wait throws WouldWait and changes nothing.
// The caller drops its lock, does the waiting, and starts again:
//
//   for (Tries tries;;) {
//     try {
//       const Lock lock(mutex);
//       const NoWait no_wait(tries.may_refuse());
//       return store.reader().Get(index, key, value);
//     } catch (const WouldWait& refusal) {
//       tries.WaitFor(refusal);
//     }
//   }
//
// Only StoreReader::Get, Cursor::Next, Store::Apply and Store::RequireRoom refuse. A cursor that
// has refused cannot go on. Each object here belongs to one thread.
#pragma once

#include <algorithm>
#include <boost/container/static_vector.hpp>
#include <boost/core/noncopyable.hpp>
#include <cstdint>
#include <functional>
#include <utility>

namespace epsfs {

// This is no std::exception, so that it passes through the code that handles failures.
struct WouldWait {
  enum class For : uint8_t { kRead, kWriteLock, kCommit, kCheckpoint, kSpace };
  // If two refusals have equal causes, the wait between them achieved nothing.
  using Cause = std::pair<For, uint64_t>;

  Cause cause;
  // Does the waiting. Returns false if another try would only be refused again.
  std::function<bool()> wait;
};

// Until the end of the scope, says whether this thread's calls of the store refuse to wait.
class NoWait : boost::noncopyable {
 public:
  explicit NoWait(bool active) : outer_(std::exchange(active_, active)) {}
  ~NoWait() { active_ = outer_; }

  static bool active() { return active_; }

 private:
  static inline thread_local bool active_ = false;
  const bool outer_;
};

// Bounds how often one piece of work starts again. A cache may be too small to keep what was
// fetched, and other threads may take the room that was made. The last try then waits in place.
class Tries {
 public:
  bool is_first() const { return first_; }
  bool may_refuse() const { return may_refuse_; }

  // Throws what the wait throws, and the next try is then the last.
  void WaitFor(const WouldWait& refusal) {
    first_ = false;
    may_refuse_ = false;
    // Finding a lock taken twice says nothing about the next time.
    const bool in_vain = refusal.cause.first != WouldWait::For::kWriteLock &&
                         std::ranges::find(causes_, refusal.cause) != causes_.end();
    if (in_vain || causes_.size() == kMostWaits) return;
    causes_.push_back(refusal.cause);
    may_refuse_ = refusal.wait();
  }
  // For work that will go on from where it is now, so that its earlier waits were not in vain.
  void NoteProgress() { causes_.clear(); }

 private:
  static constexpr size_t kMostWaits = 32;

  bool first_ = true;
  bool may_refuse_ = true;
  boost::container::static_vector<WouldWait::Cause, kMostWaits> causes_;
};

}  // namespace epsfs
