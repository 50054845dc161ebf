// Reads segments back. No byte leaves here without matching its pointer's checksum.
#pragma once

#include <atomic>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "base/environment.h"
#include "base/findings.h"
#include "base/mutex.h"
#include "storage/devices/device.h"
#include "storage/geometry.h"
#include "storage/pointer.h"

namespace epsfs {

// A part of the volume as it was when it was read, whatever it held.
struct Stretch {
  // The segment's raw bytes, if its primary lies here in one piece and is good.
  std::optional<std::string> Find(const Pointer& pointer) const;

  uint64_t offset = 0;
  IoBuffer bytes;
};

// Thread-safe.
class SegmentReader {
 public:
  enum class Healing : uint8_t { kLeave, kHeal };
  // What came of reading every copy of a segment.
  struct Inspection {
    // Says nothing if all copies were good.
    void Report(std::string_view where, Findings& findings) const;

    std::optional<std::string> raw;  // From any good copy.
    std::string fault;               // Empty if all copies were good.
    bool healed = false;             // They all are now.
  };

  SegmentReader(Device& device, const Environment& environment, const Geometry& geometry);

  // The raw bytes, or EIO. A bad primary is healed from the mirror if the device is writable, so
  // the caller must keep the segment's space from being reused meanwhile.
  std::string Read(const Pointer& pointer);

  // Sorts the pointers into groups that one request can fetch. Scattered segments are left out.
  static std::vector<std::vector<Pointer>> GroupNeighbours(std::vector<Pointer> pointers);
  // Reads one such group, and delivers the raw bytes of each good primary. It heals nothing, and so
  // is safe on space that may have been reused.
  void ReadGroup(std::span<const Pointer> group,
                 const std::function<void(const Pointer&, std::string raw)>& deliver);
  // Reads the blocks that hold the extent, as far as they are the segments'. That is as safe.
  Stretch ReadStretch(Extent extent);

  // Reads every copy. Healing asks the same of the caller as Read does, and does not flush.
  Inspection Inspect(const Pointer& pointer, Healing healing = Healing::kLeave);
  // The same for many, in large requests. `deliver` gets each once, by position, in any order.
  void InspectAll(std::span<const Pointer> pointers, Healing healing,
                  const std::function<void(size_t, Inspection)>& deliver);

  // For a volume that has grown.
  void Extend(uint64_t segments_end) { segments_end_ = segments_end; }

 private:
  bool IsInVolume(Extent blocks) const {
    return blocks.offset >= segments_begin_ && blocks.end() <= segments_end_;
  }
  IoBuffer ReadBlocks(Extent blocks);
  // The stored bytes of one copy, or EIO.
  std::string ReadCopy(const Pointer& pointer, const Extents& copy);
  void Heal(const Extents& copy, std::string_view stored);

  Device& device_;
  const Environment environment_;
  const uint64_t segments_begin_;
  std::atomic<uint64_t> segments_end_;
  Mutex heal_mutex_;  // Neighbours share the blocks at their ends.
};

}  // namespace epsfs
