// Reads segments from the device. A segment is returned only if it matches its pointer's checksum.
// "Stored" bytes are as on the device, and "raw" bytes are decompressed.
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

// A copy of a part of the volume, not verified, from which several segments can be taken.
struct Stretch {
  // Returns the segment's raw bytes, if its primary lies here in one piece and is intact.
  std::optional<std::string> Find(const Pointer& pointer) const;
  // The same for the stored bytes, which are not copied.
  std::optional<std::string_view> FindStored(const Pointer& pointer) const;

  uint64_t offset = 0;
  IoBuffer bytes;
};

// Thread-safe.
class SegmentReader {
 public:
  enum class Healing : uint8_t { kLeave, kHeal };
  using Take = std::function<void(size_t position, std::string raw)>;
  // The result of reading every copy of a segment.
  struct Inspection {
    // Reports the fault to `findings`, if there is a fault.
    void Report(std::string_view where, Findings& findings) const;

    std::optional<std::string> raw;  // From any good copy.
    std::string fault;               // Empty if all copies were good.
    bool healed = false;             // The bad copy has been rewritten, and read back intact.
  };

  SegmentReader(Device& device, const Environment& environment, const Geometry& geometry)
      : device_(device),
        environment_(environment),
        segments_begin_(geometry.segments_begin()),
        segments_end_(geometry.segments_end()) {}

  // Returns the raw bytes, or throws EIO. A bad primary is healed from the mirror if the device is
  // writable, so the caller must keep the segment's space from being reused meanwhile.
  std::string Read(const Pointer& pointer);

  // Sorts the pointers into groups that one request can fetch. Scattered segments are left out.
  static std::vector<std::vector<Pointer>> GroupNeighbours(std::vector<Pointer> pointers);
  // Reads groups from GroupNeighbours, all at once, and returns a stretch for each. A stretch is
  // empty if its request failed. Like ReadStretch this heals nothing, so it is safe on space that
  // may have been reused.
  std::vector<Stretch> ReadGroups(std::span<const std::vector<Pointer>> groups);
  // Reads the blocks that hold the extent, as far as they lie in the segment area.
  Stretch ReadStretch(Extent extent);

  // Reads every copy. To heal, the segment's space must not be reused meanwhile. It does not flush.
  Inspection Inspect(const Pointer& pointer, Healing healing = Healing::kLeave);
  // Inspects many segments, in large requests that are in flight together, and on all cores. The
  // raw bytes of each segment that has a good copy go to `examine`, with the segment's position,
  // and its Inspection keeps an empty string instead. `examine` is the body of an
  // Executor::ParallelFor.
  std::vector<Inspection> InspectAll(std::span<const Pointer> pointers, Healing healing,
                                     const Take& examine);

  // Moves the end of the segment area, after the volume has grown.
  void Extend(uint64_t segments_end) { segments_end_ = segments_end; }
  Extent segment_area() const { return Extent::Between(segments_begin_, segments_end_); }
  const Environment& environment() const { return environment_; }

 private:
  bool IsInVolume(Extent blocks) const {
    return blocks.offset >= segments_begin_ && blocks.end() <= segments_end_;
  }
  IoBuffer ReadBlocks(Extent blocks);
  // Returns the stored bytes of one copy, or throws EIO.
  std::string ReadCopy(const Pointer& pointer, const Extents& copy);
  // Calls `take`, on all cores, for each primary that is intact and can be read with its
  // neighbours.
  void ReadPrimaries(const std::vector<Pointer>& pointers, const Take& take);
  void Heal(const Extents& copy, std::string_view stored);

  Device& device_;
  const Environment environment_;
  const uint64_t segments_begin_;
  std::atomic<uint64_t> segments_end_;
  Mutex heal_mutex_;  // Healing rewrites whole blocks, which neighbouring segments may share.
};

}  // namespace epsfs
