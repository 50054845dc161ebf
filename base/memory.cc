#include "base/memory.h"

#include <cstdlib>
#include <utility>

#include "base/error.h"
#include "base/units.h"

namespace epsfs {
namespace {

constexpr size_t kReservePieceBytes = 8 * kMiB;

// A new-handler takes no argument, so it finds its reserve here.
std::atomic<MemoryReserve*> installed_reserve = nullptr;

}  // namespace

MemoryReserve::MemoryReserve() {
  Refill();
  const Lock lock(mutex_);
  wanted_pieces_ = held_pieces_;
  EPSFS_ASSERT(installed_reserve.exchange(this) == nullptr);
  std::set_new_handler(&FreePieceOrThrow);
}

MemoryReserve::~MemoryReserve() {
  std::set_new_handler(nullptr);
  installed_reserve = nullptr;
  const Lock lock(mutex_);
  while (held_pieces_ > 0) std::free(pieces_[--held_pieces_]);
}

bool MemoryReserve::Refill() noexcept {
  if (full_) return true;
  const Lock lock(mutex_);
  for (; held_pieces_ < wanted_pieces_; ++held_pieces_) {
    // Unlike `operator new`, malloc does not call the handler when it fails.
    pieces_[held_pieces_] = std::malloc(kReservePieceBytes);
    if (pieces_[held_pieces_] == nullptr) return false;
  }
  full_ = true;
  return true;
}

void MemoryReserve::FreePieceOrThrow() {
  MemoryReserve& reserve = *installed_reserve;
  const Lock lock(reserve.mutex_);
  if (reserve.held_pieces_ == 0) throw std::bad_alloc();
  reserve.full_ = false;
  std::free(reserve.pieces_[--reserve.held_pieces_]);
}

ThreadStartMemory::ThreadStartMemory() : block_(std::make_unique_for_overwrite<Block>()) {}

void ThreadStartMemory::Spend() noexcept {
  block_.reset();
  void* volatile first = std::malloc(1);  // Volatile, or the compiler would drop the pair of calls.
  std::free(first);
}

}  // namespace epsfs
