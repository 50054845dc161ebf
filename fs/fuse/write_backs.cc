#include "fs/fuse/write_backs.h"

#include <poll.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <thread>

#include "fs/fuse/protocol.h"

namespace epsfs::fuse {
namespace {

// The queue of a busy mount may never be empty. It is served in order, though, and a caller has
// one request in it at a time, so this many others in a row mean that no write-back is left.
constexpr uint64_t kLongestQueue = 2048;
constexpr auto kLongestWait = std::chrono::seconds(10);

}  // namespace

ssize_t WriteBacks::Read(int device, std::span<char> buffer) {
  const Lock lock(mutex_);
  device_ = device;
  const ssize_t size = read(device, buffer.data(), buffer.size());
  if (size <= 0) return size;
  ++requests_;
  if (IsWriteBack(buffer)) {
    requests_at_last_write_back_ = requests_;
    ++in_service_;
  }
  return size;
}

bool WriteBacks::Settled(uint64_t requests_before) {
  const Lock lock(mutex_);
  if (in_service_ > 0) return false;
  pollfd queue{device_, POLLIN};
  return (poll(&queue, 1, 0) >= 0 && (queue.revents & POLLIN) == 0) ||
         requests_ - std::max(requests_before, requests_at_last_write_back_) > kLongestQueue;
}

void WriteBacks::Await() {
  const uint64_t requests_before = [&] {
    const Lock lock(mutex_);
    return requests_;
  }();
  const auto deadline = std::chrono::steady_clock::now() + kLongestWait;
  while (!Settled(requests_before) && std::chrono::steady_clock::now() < deadline) {
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
}

}  // namespace epsfs::fuse
