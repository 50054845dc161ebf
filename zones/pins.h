// How many pins each inode has. The kernel pins every inode that it caches, and may cache millions,
// so the counts must take little memory.
//
// Inodes that are used together mostly have nearby numbers, and few pins. So the counts of 64
// consecutive numbers, a *group*, are stored together, in one word for each binary digit. The first
// word holds the lowest bit of all 64 counts, the second word the next bit, and so on. A full group
// with one pin each thus takes about 20 bytes, and so does an inode that is alone in its group.
#pragma once

#include <absl/container/btree_map.h>

#include <cstdint>

#include "zones/attributes.h"

namespace epsfs {

// Not thread-safe.
class PinCounts {
 public:
  uint64_t CountOf(InodeNumber number) const;
  // Adds one pin. If that throws std::bad_alloc, nothing has changed.
  void Add(InodeNumber number);
  // Takes away up to `pins` pins, and returns true if the inode had pins and now has none.
  bool Remove(InodeNumber number, uint64_t pins) noexcept;
  // Takes away all pins of the numbers from `first` on.
  void RemoveFrom(InodeNumber first) noexcept;

  // An estimate, which depends only on the counts.
  uint64_t memory_bytes() const;

 private:
  // The key is the group's first number plus the position of the digit. A group has a word for
  // every digit up to the highest that any of its counts uses, so that lowering a count allocates
  // nothing.
  using Words = absl::btree_map<uint64_t, uint64_t>;

  // Erases the zero words at the top of the group that starts at number `group`.
  void Shorten(uint64_t group) noexcept;

  Words words_;
};

}  // namespace epsfs
