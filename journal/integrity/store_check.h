// Checks a checkpoint as it is on the device: superblocks, both trees, the snapshots, and that the
// space map marks exactly what they use.
#pragma once

#include "base/findings.h"
#include "journal/checkpoint/manifest.h"
#include "storage/segment_reader.h"
#include "storage/superblock.h"

namespace epsfs {

// Reads every copy of the manifest, the catalog and the space map. None if any part of them is
// lost.
std::optional<Manifest> CheckManifest(const Superblock& superblock, SegmentReader& reader,
                                      SegmentReader::Healing healing, Findings& findings);

// What a message calls that tree.
std::string NameOf(const Snapshot& snapshot, Index index);

// The space that a walk of the trees comes upon.
class SpaceTally {
 public:
  SpaceTally(uint64_t expected_bytes, Findings& findings)
      : expected_bytes_(expected_bytes), findings_(findings) {}

  // Shows progress. False if any of the space has been counted already.
  bool Claim(const Pointer& pointer);
  bool Has(const Pointer& pointer) const { return used_.Covers(pointer.primary.front()); }
  // A line for each way in which the map disagrees.
  std::vector<std::string> Compare(const SpaceMap& space_map) const;

  const ExtentSet& used() const { return used_; }

 private:
  const uint64_t expected_bytes_;
  Findings& findings_;
  ExtentSet used_;
  uint64_t used_bytes_ = 0;
};

}  // namespace epsfs
