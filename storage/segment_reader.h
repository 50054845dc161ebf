// Reads segments back. No byte leaves here without matching its pointer's checksum.
#pragma once

#include <functional>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "base/environment.h"
#include "base/mutex.h"
#include "storage/fail_stop_device.h"
#include "storage/geometry.h"
#include "storage/pointer.h"

namespace epsfs {

// Thread-safe.
class SegmentReader {
 public:
  // What came of reading every copy of a segment.
  struct Inspection {
    std::optional<std::string> raw;  // From any good copy.
    std::string fault;               // Empty if all copies are good.
  };

  SegmentReader(FailStopDevice& device, const Environment& environment, const Geometry& geometry);

  // The raw bytes, or EIO. A bad primary is healed from the mirror if the device is writable, so
  // the caller must keep the segment's space from being reused meanwhile.
  std::string Read(const Pointer& pointer);

  // Sorts the pointers into groups that one request can fetch. Scattered segments are left out.
  static std::vector<std::vector<Pointer>> GroupNeighbours(std::vector<Pointer> pointers);
  // Reads one such group, and delivers the raw bytes of each good primary. It heals nothing, and so
  // is safe on space that may have been reused.
  void ReadGroup(std::span<const Pointer> group,
                 const std::function<void(const Pointer&, std::string raw)>& deliver);

  // Reads every copy, and changes nothing.
  Inspection Inspect(const Pointer& pointer);

 private:
  IoBuffer ReadBlocks(Extent blocks);
  // The stored bytes of one copy, or EIO.
  std::string ReadCopy(const Pointer& pointer, const Extents& copy);
  void Heal(const Extents& copy, std::string_view stored);

  FailStopDevice& device_;
  const Environment environment_;
  const Extent segment_area_;
  Mutex heal_mutex_;  // Neighbours share the blocks at their ends.
};

}  // namespace epsfs
