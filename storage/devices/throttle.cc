#include "storage/devices/throttle.h"

#include <algorithm>
#include <utility>

#include "base/error.h"
#include "base/ranges.h"
#include "base/units.h"

namespace epsfs {
namespace {

using Seconds = std::chrono::duration<double>;

// A commit starts half an interval after a change, and has the other six windows to finish in: two
// for the requests that are in flight, one for the drive's cache, two for itself and one to spare.
constexpr int kWindowsPerInterval = 12;
constexpr Duration kLongestSlice = std::chrono::seconds(10);
constexpr double kAssumedBytesPerSecond = 2e6;
constexpr double kLeastWindowBytes = 32 * kKiB;
constexpr double kMostWindowBytes = 1024 * kGiB;
// A drive may take a short burst faster than it can sustain, so a sample vouches for no more than
// this many times its own size.
constexpr uint64_t kMostExtrapolation = 4;
constexpr uint64_t kHurryDivisor = 8;
// Even in a hurry, a read of one segment is not cut in two.
constexpr uint64_t kLeastHurriedReadBytes = 72 * kKiB;
constexpr uint64_t kLargeWriteBytes = kMiB;
// What a request counts as, in the gauge that counts requests.
constexpr uint64_t kRequestWeightBytes = 32 * kKiB;
// A hard disk takes about two windows' time for this many scattered requests, however small.
constexpr size_t kMostRoundRequests = 16;

uint64_t BytesOf(std::span<const IoRequest> requests) {
  return Sum(requests, [](const IoRequest& request) { return request.memory.size(); });
}

uint64_t ClampWindow(double bytes) {
  return static_cast<uint64_t>(std::clamp(bytes, kLeastWindowBytes, kMostWindowBytes));
}

}  // namespace

void WindowGauge::SetCommitInterval(Duration commit_interval) {
  slice_ = std::min(commit_interval / kWindowsPerInterval, kLongestSlice);
  window_bytes_ = ClampWindow(kAssumedBytesPerSecond * Seconds(slice_).count());
}

void WindowGauge::Observe(const Sample& sample) {
  if (sample.elapsed <= Duration::zero()) {  // Work that takes no time holds nothing up.
    window_bytes_ = ClampWindow(kMostWindowBytes);
    return;
  }
  latency_ = std::min(latency_, sample.elapsed);
  const auto window_at = [&](Seconds allowed, Duration time) {
    return ClampWindow(static_cast<double>(sample.bytes) * (allowed / time));
  };
  // A drive with a cache also works while it seems idle. So only the busy time proves it slow, and
  // only the whole time proves it fast.
  if (sample.busy > slice_ + latency_) {
    window_bytes_ = std::min(window_bytes_, window_at(slice_ + latency_, sample.busy));
  } else {
    const uint64_t proven_bytes = window_at(slice_ + std::min(latency_, slice_), sample.elapsed);
    const uint64_t most_bytes =
        std::max(kMostExtrapolation * sample.bytes, sample.held_back ? 2 * window_bytes_ : 0);
    window_bytes_ = std::max(window_bytes_, std::min(proven_bytes, most_bytes));
  }
}

// Room in the window for one piece of an ordinary request.
class Throttle::Slot : boost::noncopyable {
 public:
  Slot(Throttle& throttle, Direction Throttle::* direction, uint64_t wanted_bytes)
      : throttle_(throttle), direction_(throttle.*direction) {
    Lock lock(throttle.mutex_);
    for (const uint64_t ticket = direction_.next_ticket++;; lock.Wait(throttle.room_)) {
      const uint64_t limit_bytes = throttle.LimitOf(direction_);
      bytes_ = std::min(wanted_bytes, limit_bytes);
      direction_.held_back |= direction_.ordinary_bytes + wanted_bytes > limit_bytes;
      if (ticket == direction_.now_serving && direction_.ordinary_bytes + bytes_ <= limit_bytes)
        break;
    }
    if (++direction_.now_serving != direction_.next_ticket) throttle.room_.notify_all();
    queue_bytes_ = direction_.ordinary_bytes += bytes_;
  }
  ~Slot() {
    const Lock lock(throttle_.mutex_);
    direction_.ordinary_bytes -= bytes_;
    throttle_.room_.notify_all();
  }

  uint64_t bytes() const { return bytes_; }
  // What was in flight when this piece started, the piece included.
  uint64_t queue_bytes() const { return queue_bytes_; }

 private:
  Throttle& throttle_;
  Direction& direction_;
  uint64_t bytes_ = 0;
  uint64_t queue_bytes_ = 0;
};

// Keeps the busy clock running for one write or flush.
class Throttle::Busy : boost::noncopyable {
 public:
  explicit Busy(Throttle& throttle) : throttle_(throttle) {
    const Lock lock(throttle.mutex_);
    start_ = throttle.Now();
    ++throttle.busy_requests_;
  }
  ~Busy() {
    const Lock lock(throttle_.mutex_);
    throttle_.Now();
    --throttle_.busy_requests_;
  }

  Moment start() const { return start_; }

 private:
  Throttle& throttle_;
  Moment start_;
};

Throttle::Hurry::Hurry(Throttle& throttle) : throttle_(throttle) {
  const Lock lock(throttle.mutex_);
  ++throttle.hurries_;
}

Throttle::Hurry::~Hurry() {
  const Lock lock(throttle_.mutex_);
  --throttle_.hurries_;
  throttle_.room_.notify_all();
}

void Throttle::Lane::Read(uint64_t offset, std::span<char> out) {
  for (size_t done = 0; done < out.size();) {
    done += throttle_.ReadPiece(offset + done, out.subspan(done));
  }
}

void Throttle::Lane::Write(uint64_t offset, std::span<const char> bytes) {
  for (size_t done = 0; done < bytes.size();) {
    done += throttle_.WritePiece(offset + done, bytes.subspan(done), urgent_);
  }
}

void Throttle::Lane::Flush() {
  const Lock lock(throttle_.flush_mutex_);
  throttle_.Flush();
}

void Throttle::Lane::Transfer(const IoBatch& batch, const IoDone& done) noexcept {
  for (size_t first = 0; first < batch.requests.size();) {
    const IoBatch rest{batch.direction, batch.requests.subspan(first), batch.executor};
    const auto pass_on = [&](size_t position, const std::exception_ptr& failure) {
      done(first + position, failure);
    };
    size_t count = 0;
    const std::exception_ptr failure =
        FailureOf([&] { count = throttle_.TransferRound(rest, std::cref(pass_on), urgent_); });
    if (count == 0) done(first, failure ? failure : TryRequest(rest.direction, rest.requests[0]));
    first += std::max<size_t>(count, 1);
  }
}

Throttle::Throttle(Device& device, const Clock& clock, Duration commit_interval)
    : device_(device),
      clock_(clock),
      window_bytes_(WindowGauge(commit_interval).window_bytes()),
      reads_{.gauge = WindowGauge(commit_interval)},
      writes_{.gauge = WindowGauge(commit_interval)},
      requests_(commit_interval) {}

void Throttle::NoteHeldBack() {
  const Lock lock(mutex_);
  writes_.held_back = true;
}

void Throttle::SetCommitInterval(Duration commit_interval) {
  const Lock lock(mutex_);
  for (WindowGauge* gauge : {&reads_.gauge, &writes_.gauge, &requests_}) {
    gauge->SetCommitInterval(commit_interval);
  }
  window_bytes_ = writes_.gauge.window_bytes();
}

uint64_t Throttle::LimitOf(const Direction& direction) const {
  uint64_t bytes = direction.gauge.window_bytes();
  if (hurries_ > 0) {
    const uint64_t least_bytes = &direction == &reads_ ? kLeastHurriedReadBytes : 0;
    bytes = std::max(bytes / kHurryDivisor, std::min(bytes, least_bytes));
  }
  return RoundUp(bytes, kBlockBytes);
}

Throttle::Moment Throttle::Now() {
  const Duration now = clock_.Now();
  if (busy_requests_ > 0) last_moment_.busy += now - last_moment_.real;
  last_moment_.real = now;
  return last_moment_;
}

void Throttle::MeasureRead(const Slot& slot, const auto& transfer) {
  const Moment start = [&] {
    const Lock lock(mutex_);
    return Now();
  }();
  transfer();
  const Lock lock(mutex_);
  const Moment end = Now();
  // Time in which a write was under way is not counted: the read may only have been waiting.
  reads_.gauge.Observe({.bytes = slot.queue_bytes(),
                        .elapsed = end.real - start.real,
                        .busy = (end.real - start.real) - (end.busy - start.busy),
                        .held_back = std::exchange(reads_.held_back, false)});
}

uint64_t Throttle::DivisorFor(bool urgent) const {
  return hurries_ > 0 && !urgent ? kHurryDivisor : 1;
}

bool Throttle::HasWrittenWindow(bool urgent) {
  const Lock lock(mutex_);
  const uint64_t divisor = DivisorFor(urgent);
  const bool full = unflushed_bytes_ * divisor >= writes_.gauge.window_bytes() ||
                    unflushed_requests_ * kRequestWeightBytes * divisor >= requests_.window_bytes();
  writes_.held_back |= full;
  return full;
}

void Throttle::FlushIfWindowIsWritten(bool urgent) {
  if (!HasWrittenWindow(urgent)) return;
  const Lock lock(flush_mutex_);
  if (HasWrittenWindow(urgent)) Flush();
}

void Throttle::MeasureWrite(uint64_t bytes, size_t requests, bool urgent, const auto& transfer) {
  FlushIfWindowIsWritten(urgent);
  {
    const Busy busy(*this);
    transfer();
    const Lock lock(mutex_);
    unflushed_bytes_ += bytes;
    unflushed_requests_ += requests;
    if (!unflushed_since_ || busy.start().real < unflushed_since_->real) {
      unflushed_since_ = busy.start();
    }
  }
  // A write that has to flush first is overtaken by those behind it, which costs a disk three
  // seeks. So a large write, which is probably one of a stream, flushes for its successor.
  if (bytes < kLargeWriteBytes) return;
  try {
    FlushIfWindowIsWritten(urgent);
  } catch (const std::exception&) {
    // This write has been done. The store has stopped, so its next write or flush fails.
  }
}

size_t Throttle::ReadPiece(uint64_t offset, std::span<char> out) {
  const Slot slot(*this, &Throttle::reads_, out.size());
  MeasureRead(slot, [&] { device_.Read(offset, out.first(slot.bytes())); });
  return slot.bytes();
}

size_t Throttle::WritePiece(uint64_t offset, std::span<const char> bytes, bool urgent) {
  std::optional<Slot> slot;
  if (!urgent) bytes = bytes.first(slot.emplace(*this, &Throttle::writes_, bytes.size()).bytes());
  MeasureWrite(bytes.size(), 1, urgent, [&] { device_.Write(offset, bytes); });
  return bytes.size();
}

std::span<const IoRequest> Throttle::PlanRound(const IoBatch& batch, bool urgent) {
  const Lock lock(mutex_);
  size_t count = std::min(batch.requests.size(), kMostRoundRequests);
  Direction& direction = batch.direction == IoDirection::kRead ? reads_ : writes_;
  if (batch.direction == IoDirection::kWrite) {
    // A round ends where the window that counts requests does, since a flush is due there.
    const uint64_t window =
        DivideUp(requests_.window_bytes(), kRequestWeightBytes * DivisorFor(urgent));
    count = std::min(count, unflushed_requests_ < window ? window - unflushed_requests_ : window);
  }
  for (; BytesOf(batch.requests.first(count)) > LimitOf(direction); --count) {
    direction.held_back = true;
  }
  return batch.requests.first(count);
}

size_t Throttle::TransferRound(const IoBatch& batch, const IoDone& done, bool urgent) {
  const IoBatch round{batch.direction, PlanRound(batch, urgent), batch.executor};
  if (round.requests.size() < 2) return 0;
  const uint64_t bytes = BytesOf(round.requests);
  const bool reading = round.direction == IoDirection::kRead;
  std::optional<Slot> slot;
  if (reading || !urgent) {
    slot.emplace(*this, reading ? &Throttle::reads_ : &Throttle::writes_, bytes);
    if (slot->bytes() < bytes) return 0;  // The window shrank during the wait.
  }
  const auto transfer = [&] { device_.Transfer(round, done); };
  reading ? MeasureRead(*slot, transfer)
          : MeasureWrite(bytes, round.requests.size(), urgent, transfer);
  return round.requests.size();
}

// Each flush is one sample: the bytes that it made durable, and the time from their first write.
void Throttle::Flush() {
  const Busy busy(*this);
  WindowGauge::Sample sample;
  uint64_t requests = 0;
  std::optional<Moment> since;
  {
    const Lock lock(mutex_);
    sample.bytes = std::exchange(unflushed_bytes_, 0);
    sample.held_back = std::exchange(writes_.held_back, false);
    requests = std::exchange(unflushed_requests_, 0);
    since = std::exchange(unflushed_since_, std::nullopt);
  }
  device_.Flush();
  const Lock lock(mutex_);
  const Moment end = Now();
  const Moment previous_end = std::exchange(last_flush_end_, end);
  if (!since) return;
  // While the previous flush ran, the drive may have worked on that sample or on this one. So that
  // time counts against a larger window, and not towards a smaller one.
  sample.elapsed = end.real - since->real;
  sample.busy = end.busy - std::max(since->busy, previous_end.busy);
  writes_.gauge.Observe(sample);
  sample.bytes = requests * kRequestWeightBytes;
  requests_.Observe(sample);
  window_bytes_ = writes_.gauge.window_bytes();
}

}  // namespace epsfs
