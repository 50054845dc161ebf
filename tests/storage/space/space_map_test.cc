#include "storage/space/space_map.h"

#include "tests/storage/fixture.h"

namespace epsfs {
namespace {

std::vector<Extent> ExtentsOf(const ExtentSet& set) {
  std::vector<Extent> extents;
  set.ForEachIn(kEverywhere, [&](Extent extent) { extents.push_back(extent); });
  return extents;
}

TEST_F(StorageTest, TheSpaceMapRewritesOnlyThePagesThatChanged) {
  SpaceMap map(geometry);
  const Pointer low{.primary = {{.offset = 6 * kMiB, .bytes = 100}}};
  const Pointer across{.primary = {{.offset = (16 * kMiB) - 5, .bytes = 10}}};
  SegmentWriter writer(MediumWith(Codec::kLz4), reservation);
  std::string directory;
  const auto save = [&] {
    directory.clear();
    Encoder out(directory);
    return map.Save(writer, CheckpointNumber{1}, out).size();
  };
  map.Add(across);
  save();
  ASSERT_EQ(map.pages().size(), 2);
  map.Add(low);
  EXPECT_EQ(save(), 1);
  writer.Finish();

  Decoder in(directory, "the directory");
  EXPECT_EQ(ExtentsOf(SpaceMap(geometry, in, reader).used()),
            (std::vector{low.primary.front(), across.primary.front()}));
  EXPECT_EQ(CodeOf([&] { map.Add(low); }), EIO);
}

}  // namespace
}  // namespace epsfs
