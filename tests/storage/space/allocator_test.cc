#include "storage/space/allocator.h"

#include "tests/storage/fixture.h"

namespace epsfs {
namespace {

TEST_F(StorageTest, ASharedBlockIsReusedOnlyOnceAllItsSegmentsAreFree) {
  const uint64_t before = allocator.available_bytes();
  const std::vector<Pointer> pointers = Write({"first", "second"});
  allocator.Free(pointers[0].primary.front());
  EXPECT_EQ(allocator.available_bytes(), before - kBlockBytes);
  allocator.Free(pointers[1].primary.front());
  EXPECT_EQ(allocator.available_bytes(), before);
}

TEST_F(StorageTest, ReservedSpaceIsPromisedToNobodyElse) {
  const uint64_t all = allocator.available_bytes();
  {
    Reservation first(allocator);
    ASSERT_TRUE(first.TryGrow(all - kMiB, kMiB));
    EXPECT_FALSE(reservation.TryGrow(1, kMiB));
    allocator.Allocate(kMiB, Placement::kPrimary, first);
    EXPECT_EQ(allocator.available_bytes(), kMiB);
  }
  EXPECT_EQ(allocator.available_bytes(), all - kMiB);
  EXPECT_EQ(CodeOf([&] { allocator.Allocate(all, Placement::kPrimary, reservation); }), ENOSPC);
}

}  // namespace
}  // namespace epsfs
