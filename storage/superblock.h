// The superblock names the last checkpoint. Each margin has two slots for it. A checkpoint writes
// one slot at each end, by the parity of its number, and the highest intact number counts.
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
#include "storage/features.h"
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
  FeatureFlags features;

  CheckpointNumber checkpoint{};
  Pointer manifest;
  // Spare pointers to the crowns and the catalog, for a repair. Left out if they do not fit.
  std::vector<Pointer> roots;
  // Rises each time the volume is opened for writing. Every frame of the log carries the epoch, so
  // a frame that recovery cut off can never be taken for the newer frame that replaces it.
  uint64_t epoch = 0;
  LogPosition log_start;
  bool clean = false;  // The log holds nothing after `log_start`.
};

// Throws EINVAL if the label is too long.
void RequireValidLabel(std::string_view label);

// Erases old superblocks at the device's end, without a flush. If a new, smaller volume lost its
// first margin, ReadSuperblock would otherwise find the volume that was there before.
void EraseSuperblocksAtEnd(Device& device);

// Returns the newest superblock. Throws if there is none, if its version or an incompatible feature
// is unknown, or if the device is smaller than the volume.
Superblock ReadSuperblock(Device& device);
// As above. If the device is writable, an unknown read-only feature also throws EROFS.
Superblock ReadSuperblock(FailStopDevice& device);

// Returns the superblock of the checkpoint before `newest`, unless both its slots are damaged.
std::optional<Superblock> ReadPreviousSuperblock(Device& device, const Superblock& newest);

// Makes all earlier writes durable, and only then writes the superblock, durably too.
void CommitSuperblock(Device& device, const Superblock& superblock);
// Commits the first superblock after a volume has grown. The new far margin holds `before` until
// the near margin has the new size, so that either margin leads to the newest checkpoint.
void CommitGrownSuperblock(Device& device, const Superblock& before, const Superblock& grown);

// Returns a line for each margin that has no intact superblock of this volume. Every check starts
// here, so this is also where an unknown read-only feature stops a check, with ENOTSUP.
std::vector<std::string> InspectSuperblocks(Device& device, const Superblock& newest);

}  // namespace epsfs
