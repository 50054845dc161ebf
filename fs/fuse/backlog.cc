#include "fs/fuse/backlog.h"

#include <poll.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <thread>

namespace epsfs::fuse {
namespace {

// The kernel lets at most nine requests overtake a FORGET. The margin is below the number of
// threads, so that enough requests can be read even if each of them waits here.
constexpr uint64_t kMostOvertaking = 12;

template <typename Condition>
void WaitFor(std::chrono::seconds longest, const Condition& condition) {
  const auto deadline = std::chrono::steady_clock::now() + longest;
  while (!condition() && std::chrono::steady_clock::now() < deadline) {
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
}

}  // namespace

ssize_t Backlog::Read(int device, std::span<char> buffer) {
  const Lock lock(mutex_);
  device_ = device;
  const ssize_t size = read(device, buffer.data(), buffer.size());
  if (size <= 0) return size;
  ++requests_;
  const Unawaited kind = SummaryOf(buffer).unawaited;
  if (kind == Unawaited::kForget) ++forgets_read_;
  if (kind == Unawaited::kWriteBack) {
    requests_at_last_write_back_ = requests_;
    ++write_backs_in_service_;
  }
  return size;
}

void Backlog::NoteServed(Unawaited kind) {
  if (kind == Unawaited::kForget) ++forgets_served_;
  if (kind == Unawaited::kWriteBack) --write_backs_in_service_;
}

uint64_t Backlog::requests() {
  const Lock lock(mutex_);
  return requests_;
}

bool Backlog::IsQueueEmpty() const {
  pollfd queue{device_, POLLIN};
  return poll(&queue, 1, 0) >= 0 && (queue.revents & POLLIN) == 0;
}

void Backlog::AwaitWriteBacks() {
  WaitFor(kLongestWaitForWriteBacks, [this, before = requests()] {
    const Lock lock(mutex_);
    return write_backs_in_service_ == 0 &&
           (IsQueueEmpty() ||
            requests_ - std::max(before, requests_at_last_write_back_) > kLongestQueue);
  });
}

void Backlog::AwaitForgets() {
  WaitFor(std::chrono::seconds(1), [this, before = requests()] {
    const Lock lock(mutex_);
    return forgets_served_ == forgets_read_ &&
           (requests_ - before >= kMostOvertaking || IsQueueEmpty());
  });
}

}  // namespace epsfs::fuse
