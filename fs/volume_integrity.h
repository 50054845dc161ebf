// Finding and mending damage to a volume. fsck and scrub are thin wrappers around these calls.
#pragma once

#include "base/units.h"
#include "journal/integrity/store_integrity.h"

namespace epsfs {

class VolumeCore;

struct RepairOptions {
  RepairScope scope = RepairScope::kEverything;
  uint64_t cache_bytes = 256 * kMiB;
};

// Returned by Volume::integrity. Thread-safe.
class VolumeIntegrity {
 public:
  // Repairs a volume that is not open, and names each file that the damage has harmed. After a
  // crash, the next call finishes the repair and names the files again. False if a problem remains.
  static bool Repair(Device& device, const Environment& environment, const RepairOptions& options,
                     Findings& findings);

  explicit VolumeIntegrity(VolumeCore& volume) : volume_(volume) {}

  // Checks the store, and then the zones, link counts and namespace. Changes wait meanwhile.
  void Check(Findings& findings) const;
  // Reads every copy of every segment, heals bad copies, and names the files that stay damaged.
  // Blocks no other call, and ends early if `findings` throws anything but an Error.
  void Scrub(Findings& findings) const;

 private:
  VolumeCore& volume_;
};

}  // namespace epsfs
