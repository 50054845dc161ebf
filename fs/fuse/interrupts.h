// Releases a program that is killed while its request is being served, say on a stalled drive.
//
// The kernel holds a caller until its request is answered, and sends an INTERRUPT when the caller
// gets a signal. As on ext4, only a fatal signal counts, since programs do not expect EINTR from a
// file. A fatal signal may follow the INTERRUPT, so this class's own thread, the watcher, keeps
// checking the caller. Once the caller is dying and the operation can still be cancelled, the
// watcher answers the request. The kernel ignores the serving thread's later answer.
#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <thread>
#include <vector>

#include "base/cancellation.h"
#include "base/mutex.h"
#include "fs/fuse/raw_requests.h"

namespace epsfs::fuse {

// How often a watcher checks the callers. Most requests end by themselves within this time.
inline constexpr auto kTimeBetweenLooks = std::chrono::milliseconds(20);

// Thread-safe.
class Interrupts {
  struct Slot;

 public:
  // Registers a request for as long as a thread serves it. Construct it before any other thread
  // reads the next request, which may be the INTERRUPT for this request.
  class Service {
   public:
    // The serving threads are numbered from 0.
    Service(Interrupts& interrupts, size_t thread, const RequestSummary& request);
    Service(const Service&) = delete;
    Service& operator=(const Service&) = delete;
    ~Service();

   private:
    Interrupts& interrupts_;
    Slot& slot_;
    const Cancellation::Scope scope_;
  };

  // `device` is the borrowed /dev/fuse descriptor, and `threads` is the number of serving threads.
  Interrupts(int device, size_t threads);
  ~Interrupts();

  // Notes an INTERRUPT about the request with that number, which may have ended already.
  void Note(uint64_t request_number);

 private:
  // What one thread is serving.
  struct Slot {
    Mutex mutex;
    RequestSummary request GUARDED_BY(mutex);
    bool interrupted GUARDED_BY(mutex) = false;
    Cancellation cancellation;
  };

  void Wake();
  void Watch();
  // Returns true if the slot's request is unanswered and must be checked again.
  bool AnswerIfKilled(Slot& slot) const;
  // While all threads are busy, none can read an INTERRUPT, so the watcher checks every caller.
  bool AllAreBusy() const { return busy_ == slots_.size(); }

  const int device_;
  std::vector<Slot> slots_;
  std::atomic<size_t> busy_ = 0;
  Mutex mutex_;
  std::condition_variable changed_;
  bool woken_ GUARDED_BY(mutex_) = false;
  bool stopped_ GUARDED_BY(mutex_) = false;
  std::jthread watcher_;  // Last, so that it starts last and is joined first.
};

}  // namespace epsfs::fuse
