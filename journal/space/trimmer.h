// Gives free space back to the device: to an SSD, or to the host of an image.
#pragma once

#include "base/executor.h"
#include "base/findings.h"
#include "base/mutex.h"
#include "journal/no_wait.h"
#include "journal/space/admission.h"

namespace epsfs {

// Thread-safe.
class Trimmer {
 public:
  struct Parts {
    Device& device;
    const Environment& environment;
    Allocator& allocator;
    const Admission& admission;
    // Both are held while a piece of space is discarded. The piece is not free meanwhile, and no
    // batch must get ENOSPC because of that.
    WriteTurn& write_turn;
    Mutex& write_mutex;
  };

  // With `automatic`, freed space is trimmed in the background. Otherwise only Trim does anything.
  Trimmer(const Parts& parts, bool automatic);

  // Discards the free blocks in `range` that are not discarded already, and returns their size.
  uint64_t Trim(Extent range = kEverywhere, Findings* progress = nullptr);
  // Schedules an automatic trim. Takes none of the store's locks.
  void NoteFreed();
  void SetAutomatic(bool automatic);
  // For closing the store: runs a last automatic trim now, and schedules no more.
  void Finish();

 private:
  void TrimIfAutomatic();

  const Parts parts_;
  std::atomic<bool> automatic_;
  Job job_;
};

}  // namespace epsfs
