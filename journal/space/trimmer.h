// Gives free space back to the device: to an SSD, or to the host of an image.
#pragma once

#include "base/executor.h"
#include "base/findings.h"
#include "base/mutex.h"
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
    // Held for each piece, which is not free meanwhile, so that no batch is refused for want of it.
    Mutex& write_mutex;
  };

  // Unless `automatic`, only Trim does anything.
  Trimmer(const Parts& parts, bool automatic);

  // Discards the free blocks that have been used since they last were, and returns their bytes.
  uint64_t Trim(Extent range = kEverywhere, Findings* progress = nullptr);
  // Has that done soon. It takes no lock of the store's.
  void NoteFreed();
  void SetAutomatic(bool automatic);
  // Has it done now, and never again.
  void Finish();

 private:
  void TrimIfAutomatic();

  const Parts parts_;
  std::atomic<bool> automatic_;
  Job job_;
};

}  // namespace epsfs
