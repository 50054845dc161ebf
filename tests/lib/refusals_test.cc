// What the library must not store or pass over.
#include <sys/sysmacros.h>

#include "tests/lib/fixture.h"

namespace epsfs {
namespace {

using LibraryRefuses = OpenLibrary;

TEST_F(LibraryRefuses, OptionsOfALaterVersion) {
  EXPECT_EQ(ErrnoFrom([&] { Root().WriteFile("f", "", {.reserved = {0, 1}}); }), ENOTSUP);
  EXPECT_EQ(ErrnoFrom([&] { Reopen({.reserved = {1}}); }), ENOTSUP);
  const std::string image = Path("new.img");
  EXPECT_EQ(
      ErrnoFrom([&] { Filesystem::Create(image, {.size_bytes = 32 << 20, .reserved = {1}}); }),
      ENOTSUP);
  EXPECT_EQ(ErrnoFrom([&] {
              Filesystem::Create(image, {.size_bytes = 32 << 20, .compression = Compression{3}});
            }),
            ENOTSUP);
  EXPECT_EQ(Shell("ls; epsfs ls v.img"), "v.img");
}

TEST_F(LibraryRefuses, OwnersAndDevicesThatAMountCouldNotShow) {
  EXPECT_EQ(ErrnoFrom([&] { Root().WriteFile("f", "", {.uid = UINT32_MAX}); }), EINVAL);
  EXPECT_EQ(ErrnoFrom([&] { Root().SetStatus({.gid = UINT32_MAX}); }), EINVAL);
  EXPECT_EQ(ErrnoFrom([&] { Root().MakeSpecial("d", S_IFBLK, makedev(4096, 0)); }), EINVAL);
  Root().MakeSpecial("largest", S_IFBLK, makedev(4095, 0xfffff), {.uid = UINT32_MAX - 1});
  EXPECT_EQ(Names(Root().List()), "largest");
}

}  // namespace
}  // namespace epsfs
