// Remembers which files had their modification time set by hand a moment ago.
//
// The kernel does not say when a mapped page was dirtied; it only sends the page later. Such a
// write should update the time, unless the page may be older than a utimensat(2) that it would
// undo.
#pragma once

#include <atomic>
#include <vector>

#include "zones/attributes.h"

namespace epsfs::fuse {

// Of fixed size: an entry gives way to an inode whose number has the same low 16 bits. Thread-safe.
class ExplicitTimes {
 public:
  explicit ExplicitTimes(const Clock& clock);

  void Remember(InodeNumber file);
  // For when the time has moved on anyway.
  void Forget(InodeNumber file);
  // Whether pages that were dirty when the time was set may still be on their way.
  bool IsRecent(InodeNumber file) const;

 private:
  uint64_t Stamp() const;

  const Clock& clock_;
  std::vector<std::atomic<uint64_t>> entries_;  // An inode number, above a stamp.
};

}  // namespace epsfs::fuse
