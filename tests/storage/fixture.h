// An empty volume in memory, with the parts of storage/ set up on it.
#pragma once

#include <gtest/gtest.h>

#include <cstring>

#include "base/manual_executor.h"
#include "storage/checksum.h"
#include "storage/devices/ram_device.h"
#include "storage/space/space_map.h"
#include "storage/superblock.h"
#include "tests/support/errors.h"
#include "tests/support/seeds.h"

namespace epsfs {

class StorageTest : public testing::Test {
 protected:
  std::vector<Pointer> Write(const std::vector<std::string>& raws, Copies copies = Copies::kOne,
                             Codec codec = Codec::kLz4) {
    SegmentWriter writer(MediumWith(codec), reservation);
    std::vector<Pointer> pointers =
        writer.Write(raws.size(), 0, copies, [&](size_t i, std::string& raw) { raw = raws[i]; });
    writer.Finish();
    return pointers;
  }

  Medium MediumWith(Codec codec) {
    return {.device = device, .allocator = allocator, .executor = executor, .codec = codec};
  }

  void ChangeBlock(uint64_t offset, const std::function<void(char* at_offset)>& change) {
    const IoBuffer block(kBlockBytes);
    ram.Read(RoundDown(offset, kBlockBytes), block.span());
    change(block.data() + (offset % kBlockBytes));
    ram.Write(RoundDown(offset, kBlockBytes), block.span());
  }

  void Flip(uint64_t offset) {
    ChangeBlock(offset, [](char* byte) { *byte = static_cast<char>(~*byte); });
  }

  Superblock WriteCheckpoint(uint64_t number) {
    Superblock superblock{.label = "label",
                          .geometry = geometry,
                          .checkpoint = CheckpointNumber{number},
                          .manifest = Write({"manifest"}).front()};
    CommitSuperblock(ram, superblock);
    return superblock;
  }

  // Sets a byte of the first slot, and makes its checksum right again.
  void Forge(size_t offset, char value) {
    ChangeBlock(0, [&](char* block) {
      block[offset] = value;
      const uint64_t checksum = Checksum({block + 16, kBlockBytes - 16});
      std::memcpy(block + 8, &checksum, sizeof checksum);
    });
  }

  const Geometry geometry = Geometry::For(kMinVolumeBytes);
  Random random{1};
  ManualExecutor executor;
  RamDevice ram{kMinVolumeBytes};
  FailStopDevice device{ram, executor.environment(), false};
  Allocator allocator{geometry};
  Reservation reservation{allocator};
  SegmentReader reader{device, executor.environment(), geometry};
};

}  // namespace epsfs
