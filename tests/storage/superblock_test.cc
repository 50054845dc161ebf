#include "storage/superblock.h"

#include "tests/storage/fixture.h"

namespace epsfs {
namespace {

TEST_F(StorageTest, TheNewestIntactSuperblockCounts) {
  WriteCheckpoint(1);
  WriteCheckpoint(2);
  WriteCheckpoint(3);
  Flip(200);
  EXPECT_EQ(ReadSuperblock(ram).checkpoint, CheckpointNumber{3});
  Flip(geometry.segments_end() + 200);
  EXPECT_EQ(ReadSuperblock(ram).checkpoint, CheckpointNumber{2});
  EXPECT_EQ(ReadSuperblock(ram).label, "label");
}

TEST_F(StorageTest, ANewerFormatIsRefusedByNumber) {
  WriteCheckpoint(1);
  Forge(33, 1);
  EXPECT_NE(MessageOf([&] { ReadSuperblock(ram); }).find("needs feature 8"), std::string::npos);
  Forge(16, 2);
  EXPECT_NE(MessageOf([&] { ReadSuperblock(ram); }).find("format version 2"), std::string::npos);
}

TEST_F(StorageTest, AnUnknownCompatibleFeatureIsKept) {
  WriteCheckpoint(1);
  Forge(24, 4);
  EXPECT_EQ(ReadSuperblock(ram).features.compatible, 4);
}

}  // namespace
}  // namespace epsfs
