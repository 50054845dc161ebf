#include "base/manual_executor.h"
#include "fs/volume.h"
#include "tests/fuzz/sparse_image.h"
#include "tests/fuzz/targets.h"
#include "tests/support/problems.h"

namespace epsfs {

bool FuzzStream(std::string_view input) {
  ManualExecutor executor;
  SparseImage image;
  const Geometry geometry{.volume_bytes = image.size_bytes(),
                          .log_bytes = 256 * kKiB,
                          .node_bytes = 4 * kKiB,
                          .segment_bytes = kKiB,
                          .fanout = 4};
  Volume::Format(image, executor.environment(), {.store = {.uuid = {1}, .geometry = geometry}});
  const bool received = Succeeds([&] {
    VolumeSnapshots::Receive(image, executor.environment(), [&](std::span<char> buffer) {
      const size_t size = input.copy(buffer.data(), buffer.size());
      input.remove_prefix(size);
      return size;
    });
  });
  // Whatever it was given, the volume opens. If it refused, it is as it was.
  Volume volume(image, executor.environment(), {.cache_bytes = kMiB});
  Problems problems;
  volume.integrity().Check(problems);
  EPSFS_ASSERT(received || (problems.text().empty() && volume.space().used_inodes == 1 &&
                            volume.snapshots().List().empty()));
  return received && problems.text().empty();
}

}  // namespace epsfs
