// Lets go of a caller that is killed while its request is being served.
//
// The kernel keeps a caller until its request is answered, and sends an INTERRUPT when the caller
// gets a signal. As on ext4, only a signal that kills counts: programs do not expect EINTR from a
// file. That signal may come later than the INTERRUPT, so a thread of this class, the watcher,
// keeps looking at the caller. Once the caller is dying and the operation can be cancelled, the
// watcher answers the request. The kernel drops the serving thread's own, later answer.
#pragma once

#include <atomic>
#include <cstdint>
#include <thread>
#include <vector>

#include "base/cancellation.h"
#include "base/mutex.h"
#include "fs/fuse/raw_requests.h"

namespace epsfs::fuse {

// Thread-safe.
class Interrupts {
  struct Slot;

 public:
  // Lives while a thread serves a request. It must be made before any other thread reads the next
  // request, which may be the INTERRUPT for this one.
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

  // For that many serving threads. `device` is borrowed.
  Interrupts(int device, size_t threads);
  ~Interrupts();

  // Takes the number of the request that an INTERRUPT names. That request may have ended.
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
  // Answers the slot's request if it can. True if the request needs another look.
  bool AnswerIfKilled(Slot& slot) const;
  // Then no thread is left to read an INTERRUPT, so the watcher looks at every caller.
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
