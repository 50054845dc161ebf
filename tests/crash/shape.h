// The volume and the drive that the simulator makes up for one seed.
#pragma once

#include <algorithm>
#include <optional>

#include "storage/geometry.h"
#include "storage/space/space_layout.h"
#include "tests/crash/timed_device.h"
#include "tests/support/seeds.h"

namespace epsfs {

struct Shape {
  explicit Shape(Random& random)
      : tight(random.OneIn(3)), streaming(random.OneIn(8)), snapshots(random.OneIn(3)) {
    geometry = {.log_bytes = streaming ? 3 * kMiB : 256 * kKiB,
                .segment_bytes = uint64_t{streaming ? 8192U : 256U} << random.Below(4),
                .fanout = random.Between(4, 8)};
    geometry.node_bytes = geometry.segment_bytes * random.Between(4, streaming ? 6 : 24);
    geometry.volume_bytes = RoundUp((4 * kMiB) + geometry.log_bytes + (16 * geometry.node_bytes) +
                                        (streaming ? kMiB : 0) + (tight ? 0 : 32 * kMiB),
                                    kBlockBytes);
    if (!random.OneIn(3)) {
      space_layout = {.region_bytes = 64 * kKiB << random.Below(3),
                      .regions_per_directory_page = random.Between(2, 16)};
    }
    // On a slow drive, bound segments are nearly always flushed before their group is written.
    if (random.OneIn(streaming ? 2 : 12)) return;
    drive = {.latency = std::chrono::microseconds(random.OneIn(2) ? 100 : 8000),
             .bytes_per_second = uint64_t{2'000'000} << random.Skewed(10),
             .write_cache = random.OneIn(2)};
  }

  // The shortest commit interval that docs/durability.md promises on that drive.
  std::chrono::milliseconds least_interval() const {
    using std::chrono::milliseconds;
    return std::max({milliseconds(100), duration_cast<milliseconds>(100 * drive.latency),
                     milliseconds(1'000'000'000 / drive.bytes_per_second)});
  }

  bool tight;      // The volume is as small as can be, and so often full.
  bool streaming;  // The log and the memory can hold a run that is long enough to be bound late.
  bool snapshots;  // The run makes, deletes and rolls back to snapshots.
  Geometry geometry;
  std::optional<SpaceLayout> space_layout;  // Flat, if there is none.
  DriveModel drive;
};

}  // namespace epsfs
