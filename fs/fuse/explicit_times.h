// Remembers which files had their modification time set to a given value in the last minute.
//
// Suppose a program stores to a mapping and then calls utimensat(2). The kernel writes the page
// back later, and does not say when it was dirtied. A write-back normally updates the time, but
// here that would undo the utimensat, so the write-back leaves the time alone while the file is
// remembered.
#pragma once

#include <atomic>
#include <vector>

#include "zones/attributes.h"

namespace epsfs::fuse {

// The table has a fixed size: inodes whose numbers share the low 16 bits evict each other.
// Thread-safe.
class ExplicitTimes {
 public:
  explicit ExplicitTimes(const Clock& clock);

  void Remember(InodeNumber file);
  // Call when a later change has updated the file's time anyway.
  void Forget(InodeNumber file);
  // Whether pages that were dirty when the time was set may still be on their way.
  bool IsRecent(InodeNumber file) const;

 private:
  uint64_t Stamp() const;

  const Clock& clock_;
  // Each is an inode number, above 20 bits that hold the second at which it was remembered.
  std::vector<std::atomic<uint64_t>> entries_;
};

}  // namespace epsfs::fuse
