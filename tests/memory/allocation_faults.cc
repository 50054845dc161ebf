#include "tests/memory/allocation_faults.h"

#include <algorithm>
#include <cstddef>
#include <cstdlib>
#include <new>
#include <utility>

namespace epsfs {
namespace {

thread_local AllocationFault* armed = nullptr;

[[gnu::noinline]] void* AllocateOrThrow(size_t bytes, size_t alignment) {
  void* memory = nullptr;
  if ((armed != nullptr && armed->Fails()) ||
      posix_memalign(&memory, std::max(alignment, sizeof(void*)), bytes) != 0) {
    throw std::bad_alloc();
  }
  return memory;
}

[[gnu::noinline]] void Deallocate(void* memory) { std::free(memory); }

}  // namespace

AllocationFault::Exemption::Exemption() : suspended_(std::exchange(armed, nullptr)) {}
AllocationFault::Exemption::~Exemption() { armed = suspended_; }

AllocationFault::AllocationFault(uint64_t successes, Span span)
    : successes_(successes), span_(span) {
  armed = this;
}

AllocationFault::~AllocationFault() { armed = nullptr; }

bool AllocationFault::Fails() {
  if (struck_) return span_ == Span::kLasting;
  struck_ = successes_-- == 0;
  return struck_;
}

}  // namespace epsfs

// The forms for arrays, and those that do not throw, call these.
void* operator new(size_t bytes) {
  return epsfs::AllocateOrThrow(bytes, alignof(std::max_align_t));
}
void* operator new(size_t bytes, std::align_val_t alignment) {
  return epsfs::AllocateOrThrow(bytes, static_cast<size_t>(alignment));
}
void operator delete(void* memory) noexcept { epsfs::Deallocate(memory); }
void operator delete(void* memory, size_t /*bytes*/) noexcept { epsfs::Deallocate(memory); }
void operator delete(void* memory, std::align_val_t /*alignment*/) noexcept {
  epsfs::Deallocate(memory);
}
void operator delete(void* memory, size_t /*bytes*/, std::align_val_t /*alignment*/) noexcept {
  epsfs::Deallocate(memory);
}
