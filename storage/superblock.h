// The superblock names a checkpoint. It has two slots in each margin: a checkpoint writes one at
// each end, by the parity of its number, and the highest number that is intact counts.
//
//   0  magic "epsfs\r\n\x1a"        8  fixed64 checksum of the rest of the block
//   16 fixed32 format version       20 fixed32 read-only features
//   24 fixed64 compatible features  32 fixed64 incompatible features
//   40 16 bytes of UUID             56 fixed64 checkpoint number
//   64 fixed64 each: volume, log, node and segment bytes, fan-out
//   104 fixed64 each: epoch, log offset, log chain
//   128 byte clean, varint codec, string label, pointer to the manifest,
//       varint count, pointers to the roots; zeros to 4 KiB
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "storage/devices/fail_stop_device.h"
#include "storage/geometry.h"
#include "storage/pointer.h"
#include "storage/uuid.h"

namespace epsfs {

inline constexpr uint32_t kFormatVersion = 1;
inline constexpr size_t kMaxLabelBytes = 255;

// A place between two groups of the log.
struct LogPosition {
  uint64_t offset = 0;  // In bytes since the volume was made, as if the log never wrapped.
  uint64_t chain = 0;   // The checksum of the group before.
};

struct Superblock {
  Uuid uuid{};
  std::string label;
  Geometry geometry;
  Codec codec = Codec::kNone;
  // No feature is defined yet, so any bit is a newer program's. docs/format.md has the rules.
  uint64_t compatible_features = 0;
  uint32_t read_only_features = 0;

  CheckpointNumber checkpoint{};
  Pointer manifest;
  // What the manifest leads to, for a repair that has lost it. Left out if they do not fit.
  std::vector<Pointer> roots;
  // Rises whenever the volume is opened for writing, so that groups that a recovery cut off can
  // never be taken for the ones that replace them.
  uint64_t epoch = 0;
  LogPosition log_start;
  bool clean = false;  // Nothing follows `log_start`.
};

// Throws EINVAL.
void RequireValidLabel(std::string_view label);

// For a new volume that is smaller than its device. If its start were lost, ReadSuperblock would
// look at the device's end, and find the volume that was there before. It does not flush.
void EraseSuperblocksAtEnd(Device& device);

// The newest superblock. Throws if there is none, if its format is not understood, or if the device
// is smaller than the volume.
Superblock ReadSuperblock(Device& device);
// For a store, which may go on to write. If it may, a read-only feature gives EROFS.
Superblock ReadSuperblock(FailStopDevice& device);

// The one before, unless both of its slots are damaged.
std::optional<Superblock> ReadPreviousSuperblock(Device& device, const Superblock& newest);

// Makes durable all that has been written, and then the superblock.
void CommitSuperblock(Device& device, const Superblock& superblock);
// The same for the first of a volume that has grown since `before`. The new end gets `before` until
// the start has the new size, and so always leads to the newest checkpoint.
void CommitGrownSuperblock(Device& device, const Superblock& before, const Superblock& grown);

// A line for each end of the volume that lacks an intact superblock of that volume. Every check
// starts here, and gets ENOTSUP for a read-only feature, whose traces it would take for damage.
std::vector<std::string> InspectSuperblocks(Device& device, const Superblock& newest);

}  // namespace epsfs
