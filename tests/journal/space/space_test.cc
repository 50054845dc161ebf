// How the space of deleted data comes back.
#include "tests/journal/store_fixture.h"

namespace epsfs {
namespace {

TEST_F(StoreTest, DeletedSpaceComesBackWithNoFurtherWrites) {
  const uint64_t empty_bytes = store->space().available_bytes;
  for (uint64_t run = 0; run < 20; ++run) PutRun(run);
  store->maintenance().Checkpoint();
  ASSERT_LT(store->space().available_bytes, empty_bytes - (20 * kMiB));
  DeleteAll();
  executor.Advance(std::chrono::seconds(2));
  EXPECT_GT(store->space().available_bytes, empty_bytes - (64 * kKiB));
  EXPECT_EQ(store->stats().tree_height[1], 1);
}

// Draining shrinks the trees, and so also the space that must be kept for checkpoints.
TEST_F(StoreTest, AllTheRoomOfAnEmptyStoreCanBeHadStraightAfterEmptyingIt) {
  const auto fill_and_ask_for = [&](uint64_t bytes) {
    for (uint64_t run = 0; run < 32; ++run) PutRun(run);
    store->maintenance().Checkpoint();
    DeleteAll();
    return CodeOf([&] { store->RequireRoom(bytes); });
  };
  ASSERT_EQ(fill_and_ask_for(store->space().total_bytes), ENOSPC);
  EXPECT_EQ(fill_and_ask_for(store->space().available_bytes), 0);
}

TEST_F(StoreTest, ACursorKeepsItsSnapshotWhileItsSpaceIsWanted) {
  PutRun(0);
  store->maintenance().Checkpoint();
  const StoreModel before = DumpStore(*store);
  Cursor cursor = store->reader().Scan(Index::kData, {.begin = Key(0), .end = Key(256)}, 256);
  DeleteAll();
  executor.Advance(std::chrono::seconds(2));
  for (uint64_t run = 0; run < 4; ++run) PutRun(run);
  store->maintenance().Checkpoint();
  for (const auto& [key, value] : before[Index::kData]) {
    ASSERT_TRUE(cursor.Next() && cursor.key() == key && cursor.value() == value);
  }
}

}  // namespace
}  // namespace epsfs
