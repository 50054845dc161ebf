// What is known of a snapshot without opening it.
#pragma once

#include <string>

#include "base/codec.h"
#include "base/environment.h"
#include "storage/uuid.h"

namespace epsfs {

// Ids count from 1 and wrap around, so a deleted snapshot's id is reused as late as possible.
enum class SnapshotId : uint32_t {};
inline constexpr uint32_t kSnapshotIdLimit = (1U << 19U) - 1;
inline constexpr size_t kMaxSnapshots = 65535;
inline constexpr size_t kMaxSnapshotNameBytes = 255;

// The directory, in the root of a mount, that shows the snapshots.
inline constexpr std::string_view kSnapshotsName = ".snapshots";

struct Snapshot {
  // The name, the UUID and the time, as both the catalog and a send stream hold them.
  static Snapshot Decode(Decoder& in, size_t most_name_bytes);
  void Encode(Encoder& out) const;

  std::string name;
  Uuid uuid{};  // The UUID and the time are the same on every replica.
  Timestamp taken;
  SnapshotId id{};
};

}  // namespace epsfs
