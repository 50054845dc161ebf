#include "fs/fuse/interrupts.h"

#include <optional>
#include <utility>

#include "fs/fuse/caller.h"

namespace epsfs::fuse {

Interrupts::Service::Service(Interrupts& interrupts, size_t thread, const RequestSummary& request)
    : interrupts_(interrupts), slot_(interrupts.slots_[thread]), scope_(&slot_.cancellation) {
  {
    const Lock lock(slot_.mutex);
    slot_.request = request;
    slot_.interrupted = false;
  }
  ++interrupts_.busy_;
  if (interrupts_.AllAreBusy()) interrupts_.Wake();
}

Interrupts::Service::~Service() {
  --interrupts_.busy_;
  const Lock lock(slot_.mutex);
  slot_.request = {};
}

Interrupts::Interrupts(int device, size_t threads)
    : device_(device), slots_(threads), watcher_([this] { Watch(); }) {}

Interrupts::~Interrupts() {
  const Lock lock(mutex_);
  stopped_ = true;
  changed_.notify_one();
}

void Interrupts::Note(uint64_t request_number) {
  for (Slot& slot : slots_) {
    const Lock lock(slot.mutex);
    if (slot.request.number == request_number) slot.interrupted = true;
  }
  Wake();
}

void Interrupts::Wake() {
  const Lock lock(mutex_);
  woken_ = true;
  changed_.notify_one();
}

void Interrupts::Watch() {
  for (bool again = false;;) {
    {
      Lock lock(mutex_);
      while (!again && !woken_ && !stopped_) lock.Wait(changed_);
      if (stopped_) return;
      woken_ = false;
    }
    std::this_thread::sleep_for(kTimeBetweenLooks);
    again = false;
    for (Slot& slot : slots_) again |= AnswerIfKilled(slot);
  }
}

bool Interrupts::AnswerIfKilled(Slot& slot) const {
  const Lock lock(slot.mutex);
  if (!slot.request.interruptible || !(slot.interrupted || AllAreBusy())) return false;
  if (!IsBeingKilled(slot.request.thread)) return true;
  const std::optional<uint64_t> done_bytes = slot.cancellation.Cancel();
  if (!done_bytes) return true;
  AnswerInterrupted(device_, slot.request.number, *done_bytes);
  slot.request = {};
  return false;
}

}  // namespace epsfs::fuse
