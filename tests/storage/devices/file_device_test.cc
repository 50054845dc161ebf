#include "storage/devices/file_device.h"

#include <algorithm>
#include <atomic>
#include <thread>

#include "base/units.h"
#include "tests/support/errors.h"
#include "tests/support/workspace.h"

namespace epsfs {
namespace {

using Access = FileDevice::Access;

class ImageFile : public Workspace {
 protected:
  void SetUp() override {
    Workspace::SetUp();
    ASSERT_TRUE(FileDevice::CreateImage(image()));
    FileDevice(image(), Access::kWrite).ResetImage(kMiB);
  }

  std::string image() const { return Path("image"); }
};

TEST_F(ImageFile, KeepsWhatWasWrittenAndIsNotCreatedTwice) {
  const IoBuffer written(2 * kBlockBytes);
  std::ranges::fill(written.span(), 'x');
  {
    FileDevice device(image(), Access::kWrite);
    device.Write(kMiB - written.size(), written.span());
    device.Flush();
  }
  EXPECT_FALSE(FileDevice::CreateImage(image()));
  const IoBuffer read(written.size());
  FileDevice(image(), Access::kRead).Read(kMiB - read.size(), read.span());
  EXPECT_EQ(read.view(), written.view());
}

TEST_F(ImageFile, RefusesRequestsPastItsEnd) {
  FileDevice device(image(), Access::kWrite);
  const IoBuffer buffer(2 * kBlockBytes);
  EXPECT_EQ(CodeOf([&] { device.Read(kMiB - kBlockBytes, buffer.span()); }), EIO);
  EXPECT_EQ(CodeOf([&] { device.Write(kMiB - kBlockBytes, buffer.span()); }), EIO);
  EXPECT_EQ(Shell("stat -c %s image"), std::to_string(kMiB));
}

TEST_F(ImageFile, IsSharedByReadersAndRefusedToAWriterMeanwhile) {
  const FileDevice first(image(), Access::kRead);
  const FileDevice second(image(), Access::kRead);
  EXPECT_EQ(FileDevice::HolderOf(image()), FileDevice::Holder::kReader);
  EXPECT_EQ(CodeOf([&] { FileDevice(image(), Access::kWrite); }), EBUSY);
}

TEST_F(ImageFile, IsWaitedForHoweverLongItsWriterTakesToClose) {
  auto writer = std::make_unique<FileDevice>(image(), Access::kWrite);
  writer->AnnounceClosing();
  std::atomic<bool> closed = false;
  const std::jthread closer([&] {
    std::this_thread::sleep_for(std::chrono::milliseconds(3500));  // Longer than any other wait.
    closed = true;
    writer.reset();
  });
  const FileDevice reader(image(), Access::kRead);
  EXPECT_TRUE(closed);
}

}  // namespace
}  // namespace epsfs
