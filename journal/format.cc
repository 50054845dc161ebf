// Store::Format.
#include <algorithm>

#include "base/error.h"
#include "journal/checkpoint/checkpointer.h"
#include "journal/store.h"

namespace epsfs {
namespace {

void Zero(Device& device, Extent extent) {
  const IoBuffer zeros(4 * kMiB);
  std::ranges::fill(zeros.span(), '\0');
  for (uint64_t offset = extent.offset; offset < extent.end(); offset += zeros.size()) {
    device.Write(offset, zeros.span().first(std::min(zeros.size(), extent.end() - offset)));
  }
}

}  // namespace

void Store::Format(Device& device, const Environment& environment, const FormatOptions& options) {
  const Geometry geometry =
      options.geometry ? *options.geometry : Geometry::For(device.size_bytes());
  if (!geometry.Valid() || geometry.volume_bytes > device.size_bytes()) {
    Fail(EINVAL, "the sizes asked for do not fit together on {}", device.name());
  }
  RequireValidLabel(options.label);

  // The old superblocks go first, so that a crash leaves no volume rather than a broken one. The
  // log is written out so that syncing it never waits for the host to allocate blocks.
  EraseSuperblocksAtEnd(device);
  Zero(device, Extent::Between(geometry.segments_end(), geometry.volume_bytes));
  Zero(device, Extent::Between(0, geometry.log_begin()));
  device.Flush();
  Zero(device, Extent::Between(geometry.log_begin(), geometry.segments_begin()));

  Superblock superblock{.uuid = options.uuid,
                        .label = options.label,
                        .geometry = geometry,
                        .codec = options.codec,
                        .epoch = 1,
                        .clean = true};
  FailStopDevice guarded(device, environment, false);
  SegmentReader reader(guarded, environment, geometry);
  Cache cache(reader, environment, 0);
  Allocator allocator(geometry);
  WriteEmptyCheckpoint({.device = device,
                        .allocator = allocator,
                        .executor = environment.executor,
                        .codec = options.codec},
                       cache, superblock);
  CommitSuperblock(device, superblock);
}

}  // namespace epsfs
