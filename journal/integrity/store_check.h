// Helpers that the check, the scrub and the repair of a store share. Not thread-safe.
#pragma once

#include "base/findings.h"
#include "journal/checkpoint/manifest.h"
#include "storage/segment_reader.h"
#include "storage/superblock.h"

namespace epsfs {

struct CheckedManifest : Manifest {
  bool map_is_whole = false;  // If not, only the space map's directory can be used.
  uint64_t used_bytes = 0;    // Of all that a whole space map lists.
};

// Reads every copy of the manifest, the catalog and the space map. None if the manifest, the
// catalog or the space map's directory is lost.
std::optional<CheckedManifest> CheckManifest(const Superblock& superblock, SegmentReader& reader,
                                             SegmentReader::Healing healing, Findings& findings);

// Names a snapshot's tree for a message: "snapshot 'monday', data".
std::string NameOf(const Snapshot& snapshot, Index index);

// Adds up the space that a walk of the trees finds in use, to compare it with the space map.
class SpaceTally {
 public:
  SpaceTally(uint64_t expected_bytes, Findings& findings)
      : expected_bytes_(expected_bytes), findings_(findings) {}

  // Counts the pointer's space, and reports progress. False if any of it was counted already.
  bool Claim(const Pointer& pointer);
  bool Has(const Pointer& pointer) const { return used_.Covers(pointer.primary.front()); }
  // Returns one message for space that the map has not `listed`, and one for space that nothing
  // uses.
  std::vector<std::string> Compare(const ExtentSet& listed) const;

  const ExtentSet& used() const { return used_; }

 private:
  const uint64_t expected_bytes_;
  Findings& findings_;
  ExtentSet used_;
  uint64_t used_bytes_ = 0;
};

}  // namespace epsfs
