// Failed writes at moments that the simulator seldom picks.
#include <gtest/gtest.h>

#include "tests/fs/test_volume.h"
#include "tests/support/crash_device.h"
#include "tests/support/errors.h"

namespace epsfs {
namespace {

// A move this large is made durable by a checkpoint of its own.
TEST(FailedWrite, InAMoveTooLargeForTheLogLeavesTheFileReadable) {
  VolumeFormatOptions format = TestVolumeOptions::Tiny().format;
  format.zone_bytes = kUnlimitedZoneBytes;
  const std::string bytes = Random(1).Bytes(300 * kKiB);
  bool failed = true;
  for (uint64_t requests = 0; failed; ++requests) {
    ManualExecutor executor;
    CrashDevice device(format.store.geometry->volume_bytes);
    Volume::Format(device, executor.environment(), format);
    Volume volume(device, executor.environment(), {});
    const InodeNumber file = volume.Create({}, kRootInode, "from", 0644).number;
    volume.Write({}, file, 0, bytes);
    device.CutPowerAfter(requests);
    CodeOf([&] { volume.Rename({}, kRootInode, "from", kRootInode, "to"); });
    failed = !device.powered();
    device.KeepCache();

    std::string found(bytes.size(), '?');
    volume.Read(file, 0, found);
    ASSERT_TRUE(found == bytes) << "after " << requests << " requests";
    ASSERT_EQ(CodeOf([&] { volume.Sync(); }), failed ? EIO : 0);
  }
}

}  // namespace
}  // namespace epsfs
