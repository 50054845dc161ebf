#include "storage/geometry.h"

#include <algorithm>
#include <bit>

#include "base/error.h"
#include "storage/devices/device.h"

namespace epsfs {

Geometry Geometry::For(uint64_t volume_bytes) {
  if (volume_bytes < kMinVolumeBytes) {
    Fail(EINVAL, "{} bytes is too small for a volume, which needs at least {} MiB", volume_bytes,
         kMinVolumeBytes / kMiB);
  }
  const uint64_t node_bytes = std::clamp(std::bit_floor(volume_bytes / 512), 256 * kKiB, 4 * kMiB);
  return {.volume_bytes = RoundDown(volume_bytes, kBlockBytes),
          .log_bytes = std::clamp(RoundDown(volume_bytes / 32, kMiB), 4 * kMiB, 256 * kMiB),
          .node_bytes = node_bytes,
          .segment_bytes = std::min(node_bytes / 8, 64 * kKiB),
          .fanout = 16};
}

Geometry Geometry::GrownTo(uint64_t new_volume_bytes) const {
  Geometry grown = *this;
  grown.volume_bytes = RoundDown(new_volume_bytes, kBlockBytes);
  if (new_volume_bytes < kMinVolumeBytes) return grown;
  const Geometry usual = For(new_volume_bytes);
  grown.log_bytes = std::max(log_bytes, usual.log_bytes);
  if (usual.node_bytes > node_bytes) {
    grown.node_bytes = usual.node_bytes;
    grown.segment_bytes = usual.segment_bytes;
  }
  return grown;
}

bool Geometry::Valid() const {
  const auto within = [](uint64_t value, uint64_t least, uint64_t most) {
    return least <= value && value <= most;
  };
  return volume_bytes % kBlockBytes == 0 && log_bytes % kBlockBytes == 0 &&
         within(segment_bytes, 256, kMiB) && within(node_bytes, 4 * segment_bytes, 16 * kMiB) &&
         within(fanout, 4, 256) && within(log_bytes, 256 * kKiB, kGiB) &&
         within(volume_bytes, (2 * kMarginBytes) + log_bytes + (16 * node_bytes) + (2 * kMiB),
                uint64_t{1} << 62U);
}

}  // namespace epsfs
