// Takes requests from /dev/fuse and hands them to a handler, on as few threads as it can.
//
// Waking a thread costs more than most requests do. So one thread, the leader, reads requests and
// serves them itself, and polls for a moment before it sleeps. A second, the standby, looks at it
// every millisecond, and takes the lead if it is held up in a request while others are queued. A
// third then becomes the standby, and so on. When no requests come, all of them sleep.
#pragma once

#include <atomic>
#include <functional>
#include <span>
#include <thread>
#include <vector>

#include "base/file_descriptor.h"
#include "base/mutex.h"
#include "base/units.h"
#include "fs/fuse/backlog.h"
#include "fs/fuse/interrupts.h"

namespace epsfs::fuse {

// The most that one request reads or writes.
inline constexpr size_t kMaxTransferBytes = kMiB;

class RequestLoop {
 public:
  // Serves and answers one request. Called from many threads, and must not throw.
  using Handler = std::function<void(std::span<char> request)>;

  // Serves the first request, which is INIT, and then starts the threads. `device` is borrowed.
  // Once this returns, the loop itself needs no more memory and no more threads.
  RequestLoop(int device, Backlog& backlog, Handler handler);
  // Waits for the requests that are being served.
  ~RequestLoop();

  // Becomes readable when the loop stops, which it does when the kernel ends the connection.
  int stopped_event() const { return stopped_event_.get(); }

 private:
  // Throws unless the thread has started, and has its buffers.
  void StartThread(size_t thread);
  void Work(size_t thread, std::span<char> buffer);
  // Serves requests until the lead is lost or the loop stops.
  void Lead(size_t thread, std::span<char> buffer);
  // Whether the standby should be woken at once, rather than left to notice.
  bool WouldHoldOthersUp(const RequestSummary& request);
  // Returns with the lead, or when the loop stops.
  void StandBy();
  // Waits until a request is queued, and takes the lead then if the turn has not ended.
  bool TakeOver(uint64_t turn);
  // Sleeps for a tick or, if `park`, until the turn ends. True if it was alerted.
  bool WaitForAlert(uint64_t turn, bool park);
  void Alert();
  // The next request, or none if the loop has stopped.
  std::span<char> Receive(std::span<char> buffer);
  void AdaptSpinning(bool spun_in_vain);
  // Whether there is something to read, or to learn from reading, within the time.
  bool Readable(int timeout_ms) const;
  void Stop();

  const int device_;
  Backlog& backlog_;
  const Handler handler_;
  const bool may_spin_;
  const FileDescriptor stopped_event_;
  std::atomic<bool> stopped_ = false;
  // Odd while the leader is in a request. Whoever makes it even again has the lead.
  std::atomic<uint64_t> turn_ = 0;
  std::atomic<bool> standby_parked_ = false;
  int vain_spins_ = 0;  // These four belong to the leader.
  int spins_to_skip_ = 0;
  uint32_t last_thread_ = 0;
  int requests_in_a_row_ = 0;  // How many in a row have come from it.

  Mutex standby_role_;  // Held by the standby. The spare threads queue for it.
  Mutex alert_mutex_;
  std::condition_variable alert_changed_;
  bool alerted_ GUARDED_BY(alert_mutex_) = false;
  Interrupts interrupts_;
  std::vector<std::jthread> threads_;
};

}  // namespace epsfs::fuse
