#include "tools/mounting/mount_options.h"

#include <gtest/gtest.h>

#include <algorithm>

#include "base/units.h"
#include "tests/support/errors.h"

namespace epsfs::tools {
namespace {

using std::chrono::milliseconds;

bool HasFlag(const MountOptions& options, std::string_view flag) {
  return std::ranges::count(options.session.libfuse_options, flag) == 1;
}

std::string Rejection(const std::string& list) {
  return MessageOf([&] { ParseMountOptions({list}, /*sloppy=*/false); });
}

TEST(MountOptionLists, SetTheCacheAndTheCommitInterval) {
  const MountOptions options = ParseMountOptions({"cache=256M", "commit=0.25,norangecast"}, false);
  EXPECT_EQ(options.volume.cache_bytes, 256 * kMiB);
  EXPECT_EQ(options.volume.commit_interval, milliseconds(250));
  EXPECT_FALSE(options.volume.rangecast);
  EXPECT_TRUE(options.volume.late_binding);
  EXPECT_EQ(ParseMountOptions({"commit=0"}, false).volume.commit_interval, milliseconds(1000));
}

TEST(MountOptionLists, LetTheLaterOfTwoOptionsCount) {
  const MountOptions options = ParseMountOptions({"ro,noexec,noatime", "rw,strictatime"}, false);
  EXPECT_FALSE(options.volume.read_only);
  EXPECT_FALSE(HasFlag(options, "ro"));
  EXPECT_TRUE(HasFlag(options, "noexec"));
  EXPECT_FALSE(HasFlag(options, "noatime"));
  EXPECT_EQ(options.volume.atime, AtimePolicy::kStrict);
}

TEST(MountOptionLists, KeepAQuotedContextWhole) {
  EXPECT_TRUE(HasFlag(ParseMountOptions({R"(context="u:r:t:s0:c1,c2",ro)"}, false),
                      R"(context="u:r:t:s0:c1,c2")"));
}

TEST(MountOptionLists, NameWhatIsWrongWithThem) {
  EXPECT_EQ(Rejection("defaults,nofail,_netdev,x-systemd.automount,,user=me"), "");
  EXPECT_EQ(Rejection("noatme"), "unknown mount option 'noatme'; did you mean 'noatime'?");
  EXPECT_EQ(Rejection("cahce=1G"), "unknown mount option 'cahce'; did you mean 'cache='?");
  EXPECT_EQ(Rejection("frobnicate"), "unknown mount option 'frobnicate'");
  EXPECT_EQ(Rejection("cache"), "the mount option 'cache' needs a value");
  EXPECT_EQ(Rejection("ro=1"), "the mount option 'ro' takes no value");
  EXPECT_EQ(Rejection("cache=256"), "cache: '256' is less than the least, 1 MiB");
  EXPECT_EQ(Rejection("commit=soon"), "commit: 'soon' is not a number of seconds from 0 to 86400");
  EXPECT_TRUE(ParseMountOptions({"frobnicate,ro"}, /*sloppy=*/true).volume.read_only);
}

}  // namespace
}  // namespace epsfs::tools
