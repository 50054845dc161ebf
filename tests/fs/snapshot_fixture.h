// What the tests of snapshots and of replication share.
#pragma once

#include "tests/fs/fixture.h"
#include "tests/support/problems.h"

namespace epsfs {

inline std::string StreamOf(const Volume& volume, std::string_view name,
                            std::string_view since = "") {
  std::string stream;
  volume.snapshots().Send(name, since, [&](std::string_view bytes) { stream += bytes; });
  return stream;
}

class Snapshotted : public VolumeFixture {
 protected:
  static TestVolumeOptions Options() {
    return {.device_bytes = 64 * kMiB,
            .mount = {.cache_bytes = 32 * kMiB, .atime = AtimePolicy::kNever}};
  }

  Snapshotted() : VolumeFixture(Options()) {}

  uint64_t Available() {
    volume.Idle();
    return volume->space().available_bytes;
  }

  std::string Changes(std::string_view older, std::string_view newer) {
    std::string text;
    volume->snapshots().Compare(older, newer, [&](const PathChange& change) {
      text += "+-MR"[static_cast<size_t>(change.kind)] + change.old_path + change.path + " ";
    });
    return text;
  }
};

}  // namespace epsfs
