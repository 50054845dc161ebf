#include "storage/devices/device.h"

#include <algorithm>
#include <condition_variable>
#include <cstdint>
#include <new>
#include <utility>
#include <vector>

#include "base/environment.h"
#include "base/error.h"
#include "base/mutex.h"
#include "base/units.h"

namespace epsfs {
namespace {

// When jemalloc's `operator new` tries again after the new-handler, it forgets the alignment.
char* AllocateAlignedToBlock(size_t size_bytes) {
  for (;;) {
    void* const memory = operator new(size_bytes, std::align_val_t{kBlockBytes});
    if (reinterpret_cast<uintptr_t>(memory) % kBlockBytes == 0) return static_cast<char*>(memory);
    operator delete(memory, std::align_val_t{kBlockBytes});
  }
}

// The most threads that one batch borrows from the executor.
constexpr size_t kMostHelpers = 7;

// A batch that threads share out among themselves. A helper may start only after the batch has
// ended. It then finds no request left, and so never touches the device or the batch.
class SharedBatch {
 public:
  struct Ending {
    size_t position = 0;
    std::exception_ptr failure;
  };

  SharedBatch(Device& device, const IoBatch& batch) : device_(device), batch_(batch) {
    endings_.reserve(batch.requests.size());
  }

  // Does a request that nobody has started. False if there is none.
  bool DoNext() noexcept {
    size_t position = 0;
    std::exception_ptr failure;
    {
      const Lock lock(mutex_);
      if (started_ == batch_.requests.size()) return false;
      position = started_++;
      failure = failed_write_;
    }
    if (!failure) failure = device_.TryRequest(batch_.direction, batch_.requests[position]);
    const Lock lock(mutex_);
    if (failure && batch_.direction == IoDirection::kWrite) failed_write_ = failure;
    endings_.push_back({.position = position, .failure = std::move(failure)});
    ended_.notify_all();
    return true;
  }

  // Returns a request that has ended and has not been returned before. Does requests meanwhile.
  Ending TakeEnding() noexcept {
    while (true) {
      {
        Lock lock(mutex_);
        while (taken_ == endings_.size() && started_ == batch_.requests.size()) lock.Wait(ended_);
        if (taken_ < endings_.size()) return std::move(endings_[taken_++]);
      }
      DoNext();
    }
  }

 private:
  Device& device_;
  const IoBatch batch_;
  Mutex mutex_;
  std::condition_variable ended_;
  size_t started_ GUARDED_BY(mutex_) = 0;
  std::vector<Ending> endings_ GUARDED_BY(mutex_);
  size_t taken_ GUARDED_BY(mutex_) = 0;
  std::exception_ptr failed_write_ GUARDED_BY(mutex_);
};

// Returns null if the batch is better done by its caller alone, or has to be for lack of memory.
std::shared_ptr<SharedBatch> ShareOut(Device& device, const IoBatch& batch) noexcept {
  if (batch.requests.size() < 2) return nullptr;
  std::shared_ptr<SharedBatch> shared;
  try {
    shared = std::make_shared<SharedBatch>(device, batch);
    for (size_t i = 0; i < std::min(batch.requests.size() - 1, kMostHelpers); ++i) {
      batch.executor.Post({}, [shared] {
        while (shared->DoNext()) {
        }
      });
    }
  } catch (const std::exception&) {
    // The caller does whatever no helper does.
  }
  return shared;
}

}  // namespace

IoBuffer::IoBuffer(size_t size_bytes)
    : size_(RoundUp(size_bytes, kBlockBytes)), data_(AllocateAlignedToBlock(size_)) {}

void Device::Transfer(const IoBatch& batch, const IoDone& done) noexcept {
  if (const std::shared_ptr<SharedBatch> shared = ShareOut(*this, batch)) {
    for (size_t i = 0; i < batch.requests.size(); ++i) {
      const SharedBatch::Ending ending = shared->TakeEnding();
      done(ending.position, ending.failure);
    }
    return;
  }
  std::exception_ptr failure;
  for (size_t i = 0; i < batch.requests.size(); ++i) {
    if (!failure || batch.direction == IoDirection::kRead) {
      failure = TryRequest(batch.direction, batch.requests[i]);
    }
    done(i, failure);
  }
}

void Device::TransferAll(const IoBatch& batch) {
  std::exception_ptr first;
  Transfer(batch, [&first](size_t, const std::exception_ptr& failure) {
    if (!first) first = failure;
  });
  if (first) std::rethrow_exception(first);
}

std::exception_ptr Device::TryRequest(IoDirection direction, const IoRequest& request) noexcept {
  return FailureOf([&] {
    direction == IoDirection::kRead ? Read(request.offset, request.memory)
                                    : Write(request.offset, request.memory);
  });
}

void Device::Grow(uint64_t /*size_bytes*/) { Fail(EOPNOTSUPP, "{} cannot grow", name()); }

void Device::Discard(uint64_t /*offset*/, uint64_t /*bytes*/) {
  Fail(EOPNOTSUPP, "{} cannot take space back", name());
}

}  // namespace epsfs
