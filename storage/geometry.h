// The sizes of a volume and of its parts.
#pragma once

#include <atomic>
#include <cstdint>

#include "base/units.h"

namespace epsfs {

// The size of each margin. A margin holds only superblocks and a commit mark, because the ends of a
// device are what other programs overwrite by mistake.
inline constexpr uint64_t kMarginBytes = kMiB;
inline constexpr uint64_t kMinVolumeBytes = 32 * kMiB;

// A volume is [margin][log][segments ...][margin].
struct Geometry {
  // Returns the usual sizes for a volume. A small volume gets small nodes and a small log, since
  // both set how much space is held back. Throws EINVAL below kMinVolumeBytes.
  static Geometry For(uint64_t volume_bytes);
  // Returns the sizes for this volume once it has grown: the usual ones, but no shorter a log and
  // no smaller nodes than it has.
  Geometry GrownTo(uint64_t new_volume_bytes) const;

  friend bool operator==(const Geometry&, const Geometry&) = default;

  // Whether the sizes fit together. Tests go far below the usual ones: down to segments of 256
  // bytes, nodes of 4 segments, a fan-out of 4 and a log of 256 KiB.
  bool Valid() const;

  uint64_t log_begin() const { return kMarginBytes; }  // NOLINT(*-to-static)
  uint64_t segments_begin() const { return log_begin() + log_bytes; }
  uint64_t segments_end() const { return volume_bytes - kMarginBytes; }

  uint64_t volume_bytes = 0;
  uint64_t log_bytes = 0;
  uint64_t node_bytes = 0;     // A leaf splits above this weight.
  uint64_t segment_bytes = 0;  // A segment ends once its messages weigh this much.
  uint64_t fanout = 0;         // An interior node splits above this many children.
};

// The geometry of an open volume, which changes as the volume grows. Thread-safe, with no lock: a
// reader may see some sizes from before a Set, and some from after.
struct LiveGeometry {
  explicit LiveGeometry(const Geometry& geometry) { Set(geometry); }

  void Set(const Geometry& geometry) {
    volume_bytes = geometry.volume_bytes;
    log_bytes = geometry.log_bytes;
    node_bytes = geometry.node_bytes;
    segment_bytes = geometry.segment_bytes;
    fanout = geometry.fanout;
  }
  // NOLINTNEXTLINE(*-explicit-*)
  operator Geometry() const { return {volume_bytes, log_bytes, node_bytes, segment_bytes, fanout}; }

  std::atomic<uint64_t> volume_bytes;
  std::atomic<uint64_t> log_bytes;
  std::atomic<uint64_t> node_bytes;
  std::atomic<uint64_t> segment_bytes;
  std::atomic<uint64_t> fanout;
};

}  // namespace epsfs
