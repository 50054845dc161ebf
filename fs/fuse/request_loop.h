// Reads requests from /dev/fuse and passes them to a handler, on as few threads as it can.
//
// Waking a thread costs more than most requests do. So one thread, the leader, both reads and
// serves requests, and polls briefly before it sleeps. A second thread, the standby, checks the
// leader every millisecond, and becomes the leader if that is stuck in a request while others are
// queued. A spare thread then becomes the standby. When no requests come, all threads sleep.
// While one program sends all the requests, the leader runs on that program's CPU (escort.h).
#pragma once

#include <atomic>
#include <functional>
#include <span>
#include <thread>
#include <vector>

#include "base/file_descriptor.h"
#include "base/mutex.h"
#include "fs/fuse/backlog.h"
#include "fs/fuse/buffers.h"
#include "fs/fuse/escort.h"
#include "fs/fuse/interrupts.h"
#include "fs/fuse/polling.h"

namespace epsfs::fuse {

// Adds a thread that runs `work`. Returns once the thread has the memory that it needs, or throws.
void StartServingThread(std::vector<std::jthread>& threads, std::function<void()> work);

class RequestLoop {
 public:
  // Serves and answers one request. Called from many threads, and must not throw.
  using Handler = std::function<void(std::span<char> request)>;

  // Serves the first request, which is INIT, and then starts the threads. `device` is borrowed.
  // Once this returns, the loop itself needs no more memory and no more threads.
  RequestLoop(int device, Backlog& backlog, BufferPool& buffers, EscortGuard& guard,
              Handler handler);
  // Waits for the requests that are being served.
  ~RequestLoop();

  // Becomes readable when the loop stops, which it does when the kernel ends the connection.
  int stopped_event() const { return stopped_event_.get(); }

  // Says that the requests for which programs wait now come by another transport.
  void ExpectOnlyForgets() { only_forgets_ = true; }

 private:
  struct Received {
    BufferPool::Loan buffer;
    std::span<char> request;
  };

  void Work(size_t thread);
  // Serves requests until the lead is lost or the loop stops.
  void Lead(size_t thread, Escort& escort);
  // Whether to wake the standby before this request, rather than leave it to notice a delay.
  bool WouldHoldOthersUp(const RequestSummary& request);
  // Waits for its turn as the standby. Returns once this thread is the leader, or the loop stops.
  void StandBy();
  // Waits until a request is queued, then takes the lead. Returns false if the leader finishes
  // first.
  bool TakeOver(uint64_t turn);
  // Sleeps for a millisecond or, if `park`, until `turn_` moves on. Returns true if Alert woke it.
  bool WaitForAlert(uint64_t turn, bool park);
  void Alert();
  // Returns the next request, which is empty once the loop has stopped.
  Received Receive();
  // Whether a request arrives, the connection ends or the loop stops within the timeout.
  bool Readable(int timeout_ms) const;
  void Stop();

  const int device_;
  Backlog& backlog_;
  BufferPool& buffers_;
  EscortGuard& guard_;
  const Handler handler_;
  const bool may_spin_;
  const FileDescriptor stopped_event_;
  std::atomic<bool> stopped_ = false;
  std::atomic<bool> only_forgets_ = false;
  // Odd while the leader serves a request. The thread that makes it even again is the next leader:
  // either the old leader as it finishes, or the standby as it takes over.
  std::atomic<uint64_t> turn_ = 0;
  std::atomic<bool> standby_parked_ = false;
  Polling polling_;  // Only the leader uses this member and the next two.
  uint32_t last_thread_ = 0;
  int requests_in_a_row_ = 0;  // How many requests in a row have come from `last_thread_`.

  Mutex standby_role_;  // The standby holds this mutex, and the spare threads queue for it.
  Mutex alert_mutex_;
  std::condition_variable alert_changed_;
  bool alerted_ GUARDED_BY(alert_mutex_) = false;
  Interrupts interrupts_;
  std::vector<std::jthread> threads_;
};

}  // namespace epsfs::fuse
