#include "fs/fuse/buffers.h"

#include <sys/mman.h>

#include <algorithm>
#include <cstring>
#include <new>
#include <utility>

#include "base/error.h"

namespace epsfs::fuse {
namespace {

// The heap will not do: it uses huge pages, of which the smallest request would fill a whole one.
char* MapSmallPages(size_t bytes) {
  void* const memory =
      mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) throw std::bad_alloc();
  madvise(memory, bytes, MADV_NOHUGEPAGE);
  madvise(memory, bytes, MADV_DONTFORK);
  return static_cast<char*>(memory);
}

}  // namespace

TransferBuffer::TransferBuffer(BufferBudget& budget)
    : budget_(budget), data_(MapSmallPages(kBytes)) {}

TransferBuffer::~TransferBuffer() {
  NoteShrunk();
  munmap(data_, kBytes);
}

std::span<char> TransferBuffer::Use(size_t bytes) {
  EPSFS_ASSERT(bytes <= kBytes);
  if (bytes > used_bytes_) budget_.resident_bytes_ += bytes - std::exchange(used_bytes_, bytes);
  return span().first(bytes);
}

void TransferBuffer::NoteShrunk() {
  budget_.resident_bytes_ -= std::exchange(used_bytes_, kAlwaysKeptBytes) - kAlwaysKeptBytes;
}

void TransferBuffer::Shrink() {
  if (is_large() && madvise(data_, kBytes, MADV_DONTNEED) == 0) NoteShrunk();
}

// A look at the stamp followed by Shrink could lose what the kernel writes in between. So one
// system call moves the pages aside and leaves the buffer empty. The kernel's write comes wholly
// before that call or wholly after it, and the stamp in the moved pages tells which.
void TransferBuffer::ShrinkUnlessFilled(size_t stamp_offset, uint64_t stamp) {
  if (!is_large()) return;
  void* const moved = mremap(data_, kBytes, kBytes, MREMAP_MAYMOVE | MREMAP_DONTUNMAP, nullptr);
  if (moved == MAP_FAILED) return;
  if (std::memcmp(static_cast<char*>(moved) + stamp_offset, &stamp, sizeof stamp) == 0) {
    NoteShrunk();
  } else {
    std::memcpy(Use(kBytes).data(), moved, kBytes);
  }
  munmap(moved, kBytes);
}

void BufferPool::Add(size_t buffers) {
  const Lock lock(mutex_);
  free_.reserve(buffers_.size() + buffers);
  for (; buffers > 0; --buffers) free_.insert(free_.begin(), &buffers_.emplace_back(budget_));
}

BufferPool::Loan BufferPool::Borrow() {
  const Lock lock(mutex_);
  EPSFS_ASSERT(!free_.empty());
  Loan loan(free_.back(), GiveBack{this});
  free_.pop_back();
  return loan;
}

void BufferPool::GiveBack::operator()(TransferBuffer* buffer) const {
  const Lock lock(pool->mutex_);
  pool->free_.push_back(buffer);
  for (TransferBuffer* const oldest : pool->free_) {
    if (!pool->budget_.exceeded()) break;
    oldest->Shrink();
  }
}

void BufferPool::Shrink() {
  const Lock lock(mutex_);
  std::ranges::for_each(free_, &TransferBuffer::Shrink);
}

}  // namespace epsfs::fuse
