// Keeps a drive's backlog short, so that a commit never waits long behind other I/O.
//
// Take a drive of 5 MB/s and a commit interval of one second. A checkpoint that hands that drive
// 12 MiB at once, into its queue or its write cache, holds up the next commit for over two seconds.
// So the throttle measures the *window*: how many bytes the drive gets through in a twelfth of the
// interval. It keeps at most a window of reads and a window of writes in flight, and flushes the
// drive whenever a window has been written. On a fast drive the window is larger than any request,
// and the throttle changes nothing.
#pragma once

#include <atomic>
#include <boost/core/noncopyable.hpp>
#include <condition_variable>
#include <optional>

#include "base/environment.h"
#include "base/mutex.h"
#include "storage/devices/device.h"

namespace epsfs {

// Estimates a drive's window from the time that its work takes. It starts by assuming a slow drive.
// Not thread-safe.
class WindowGauge {
 public:
  struct Sample {
    uint64_t bytes = 0;
    Duration elapsed{};      // From the start of the work to its end.
    Duration busy{};         // The part of `elapsed` that the drive surely spent on this work.
    bool held_back = false;  // The window kept some request waiting or short.
  };

  explicit WindowGauge(Duration commit_interval) { SetCommitInterval(commit_interval); }

  // Starts again from the assumption of a slow drive.
  void SetCommitInterval(Duration commit_interval);
  void Observe(const Sample& sample);
  uint64_t window_bytes() const { return window_bytes_; }

 private:
  Duration slice_{};  // The time that a window may take, beyond the drive's latency.
  Duration latency_ = Duration::max();  // The least time that any work has taken.
  uint64_t window_bytes_ = 0;
};

// Thread-safe.
class Throttle {
 public:
  // While a Hurry exists, a commit is due, and ordinary requests get an eighth of their window.
  class Hurry : boost::noncopyable {
   public:
    explicit Hurry(Throttle& throttle);
    ~Hurry();

   private:
    Throttle& throttle_;
  };

  Throttle(Device& device, const Clock& clock, Duration commit_interval);

  // The device for a commit's writes. They never wait for room in the window, so the caller must
  // keep their amount within window_bytes().
  Device& urgent() { return urgent_; }
  // The device for all other I/O. A request is cut to the window, and waits for room in it.
  Device& ordinary() { return ordinary_; }

  // The window for writes. It takes no lock.
  uint64_t window_bytes() const { return window_bytes_; }
  // Says that a writer has had to wait because of that window, which may then grow faster.
  void NoteHeldBack();
  void SetCommitInterval(Duration commit_interval);

 private:
  class Lane final : public Device {
   public:
    Lane(Throttle& throttle, bool urgent) : throttle_(throttle), urgent_(urgent) {}

    std::string name() const override { return throttle_.device_.name(); }
    uint64_t size_bytes() const override { return throttle_.device_.size_bytes(); }
    bool writable() const override { return throttle_.device_.writable(); }
    void Read(uint64_t offset, std::span<char> out) override;
    void Write(uint64_t offset, std::span<const char> bytes) override;
    void Flush() override;
    // Passes the batch on in *rounds*: as many requests at a time as the window has room for.
    void Transfer(const IoBatch& batch, const IoDone& done) noexcept override;

   private:
    Throttle& throttle_;
    const bool urgent_;
  };
  // The state of either reads or writes.
  struct Direction {
    WindowGauge gauge;
    uint64_t ordinary_bytes = 0;  // In flight.
    bool held_back = false;       // Since the last sample.
    // Requests get their room in the order in which they came, or a large one could wait for ever.
    uint64_t next_ticket = 0;
    uint64_t now_serving = 0;
  };
  // A moment by two clocks: the real one, and one that runs only while a write or flush does.
  struct Moment {
    Duration real{};
    Duration busy{};
  };
  class Slot;
  class Busy;

  // These transfer as much of the request as the window has room for, and return that size.
  size_t ReadPiece(uint64_t offset, std::span<char> out);
  size_t WritePiece(uint64_t offset, std::span<const char> bytes, bool urgent);
  // Passes on one round from the start of the batch, and returns how many requests that was.
  // Returns 0 if there is no room for two. Throws only before it has started any request.
  size_t TransferRound(const IoBatch& batch, const IoDone& done, bool urgent);
  // Returns the first of the requests, as many as one round may have.
  std::span<const IoRequest> PlanRound(const IoBatch& batch, bool urgent);
  // These run `transfer`, which reads or writes that much, and measure it. Writing may flush first.
  void MeasureRead(const Slot& slot, const auto& transfer);
  void MeasureWrite(uint64_t bytes, size_t requests, bool urgent, const auto& transfer);
  uint64_t DivisorFor(bool urgent) const REQUIRES(mutex_);
  bool HasWrittenWindow(bool urgent);
  void FlushIfWindowIsWritten(bool urgent);
  void Flush() REQUIRES(flush_mutex_);
  uint64_t LimitOf(const Direction& direction) const REQUIRES(mutex_);
  Moment Now() REQUIRES(mutex_);

  Device& device_;
  const Clock& clock_;
  Lane urgent_{*this, true};
  Lane ordinary_{*this, false};
  std::atomic<uint64_t> window_bytes_;

  Mutex flush_mutex_;  // Held during a flush, and taken before `mutex_`.
  Mutex mutex_;
  std::condition_variable room_;
  Direction reads_ GUARDED_BY(mutex_);
  Direction writes_ GUARDED_BY(mutex_);
  // A second window for writes, which counts requests. On a hard disk, small scattered writes take
  // far longer than their bytes suggest.
  WindowGauge requests_ GUARDED_BY(mutex_);
  size_t hurries_ GUARDED_BY(mutex_) = 0;
  size_t busy_requests_ GUARDED_BY(mutex_) = 0;
  Moment last_moment_ GUARDED_BY(mutex_);
  Moment last_flush_end_ GUARDED_BY(mutex_);
  // The writes that have finished since the last flush began, and when the earliest of them began.
  uint64_t unflushed_bytes_ GUARDED_BY(mutex_) = 0;
  uint64_t unflushed_requests_ GUARDED_BY(mutex_) = 0;
  std::optional<Moment> unflushed_since_ GUARDED_BY(mutex_);
};

}  // namespace epsfs
