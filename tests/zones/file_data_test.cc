// What a read sees when a transaction comes between its start and its end.
#include "zones/file_data.h"

#include <gtest/gtest.h>

#include "base/manual_executor.h"
#include "storage/devices/ram_device.h"
#include "zones/names.h"

namespace epsfs {
namespace {

TEST(PendingRead, SeesTheFileAsItWasAtItsStart) {
  RamDevice device(kMinVolumeBytes);
  ManualExecutor executor;
  Store::Format(device, executor.environment(), {});
  Store store(device, executor.environment(), {});
  Zones::Format(store, kMiB, {.number = kRootInode, .mode = S_IFDIR, .links = 2});
  Zones zones(store, store.reader(), executor.environment(), {.memory_bytes = kMiB});
  Inode& root = zones.inodes().Get(kRootInode);
  Inode* file = nullptr;
  {
    Transaction create(zones);
    file = &CreateInode(create, {root, "old"}, {.mode = S_IFREG}, "");
    WriteBytes(create, *file, 0, "bytes");
    create.Apply(Urgency::kGrow);
  }

  std::string bytes(5, '?');
  PendingRead read(zones.reader(), *file, 0, bytes);
  {
    Transaction rename(zones);
    ChangeName(rename, *file, {root, "old"}, {root, "new"});
    WriteBytes(rename, *file, 0, "B");
    rename.Apply(Urgency::kGrow);
  }
  read.Finish();
  EXPECT_EQ(bytes, "bytes");
  PendingRead(zones.reader(), *file, 0, bytes).Finish();
  EXPECT_EQ(bytes, "Bytes");
}

}  // namespace
}  // namespace epsfs
