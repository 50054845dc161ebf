#include "storage/devices/fail_stop_device.h"

#include "tests/storage/fixture.h"

namespace epsfs {
namespace {

TEST_F(StorageTest, NothingIsWrittenAfterAFailedWrite) {
  const IoBuffer block(kBlockBytes);
  EXPECT_EQ(CodeOf([&] { device.Write(kMinVolumeBytes, block.span()); }), EIO);
  EXPECT_EQ(CodeOf([&] { device.Write(0, block.span()); }), EIO);
  EXPECT_NE(MessageOf([&] { device.Flush(); }).find("past the end"), std::string::npos);
  const RamDevice::Traffic traffic = ram.TakeTraffic();
  EXPECT_EQ(traffic.writes + traffic.flushes, 0);
}

}  // namespace
}  // namespace epsfs
