// Grows an open volume, and gives it the longer log and the larger nodes that suit its new size.
//
// The log must stay at the start of the volume, where epsfs 0.1 looks for it, so it grows over
// segments. Each step below leaves a sound volume, and only the last one changes the log:
//
//   1. Two checkpoints move the far margin to the new end.
//   2. The allocator fences off the space that the log is to take.
//   3. One checkpoint moves what lies there, from the live trees and the snapshots (relocation.h).
//   4. Once the readers of the old places have finished, that space is zeroed.
//   5. With writers kept out and the log empty, two checkpoints record the new sizes.
#pragma once

#include <string>

#include "base/mutex.h"
#include "storage/geometry.h"
#include "storage/pointer.h"

namespace epsfs {

struct Engine;

// Thread-safe.
class Growth {
 public:
  explicit Growth(Engine& engine) : engine_(engine) {}

  // As Maintenance::Grow.
  std::string GrowTo(Geometry wanted);

 private:
  Geometry current() const;
  void Extend(const Geometry& wanted);
  // Steps 2 to 4. Throws ENOSPC, EBUSY or EIO if the space cannot be had.
  void ClearWayForLog(const Geometry& wanted);
  // Step 5. Throws ENOSPC if the larger reserves do not fit.
  void Adopt(const Geometry& wanted);
  // The space that a volume of that geometry keeps from batches that add data.
  uint64_t KeepBytesWith(const Geometry& geometry) const;

  Engine& engine_;
  Mutex mutex_;  // Held throughout a growth.
};

// Writes zeros over whole blocks, without a flush.
void WriteZeros(Device& device, Extent blocks);

}  // namespace epsfs
