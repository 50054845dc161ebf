#include <gtest/gtest.h>

#include <algorithm>

#include "tests/support/errors.h"
#include "tools/mount_options.h"
#include "tools/text.h"

namespace epsfs::tools {
namespace {

using std::chrono::milliseconds;

bool HasFlag(const MountOptions& options, std::string_view flag) {
  return std::ranges::count(options.session.libfuse_options, flag) == 1;
}

std::string Rejection(const std::string& list) {
  return MessageOf([&] { ParseMountOptions({list}, /*sloppy=*/false); });
}

TEST(Sizes, AreTakenAsPeopleTypeThem) {
  for (const char* text : {"16G", "16g", "16GiB", "16gib", "16 G", "16384M", "17179869184"}) {
    EXPECT_EQ(ParseSize("size", text), 16 * kGiB) << text;
  }
  EXPECT_EQ(ParseSize("size", "1.5T"), 1536 * kGiB);
  EXPECT_EQ(ParseSize("size", "0"), 0U);
  EXPECT_EQ(ParseSize("size", "512B"), 512U);
}

TEST(Sizes, ThatAreAmbiguousOrNonsenseAreRefused) {
  EXPECT_EQ(MessageOf([] { ParseSize("--size", "16GB"); }),
            "--size: '16GB' is ambiguous; write 16G or 16GiB for powers of 1024, or give bytes");
  for (const char* text : {"", "G", "-1G", "1.5", "1,5G", "1.2.3G", "16X", "16Gx", "1e9", "0x10",
                           "8E", "99999999999999999999"}) {
    EXPECT_EQ(CodeOf([&] { ParseSize("size", text); }), EINVAL) << text;
  }
}

TEST(Sizes, AreShownInTheLargestUnitThatFits) {
  EXPECT_EQ(FormatSize(1023), "1023 bytes");
  EXPECT_EQ(FormatSize(64 * kMiB), "64 MiB");
  EXPECT_EQ(FormatSize(1536 * kMiB), "1.5 GiB");
  EXPECT_EQ(FormatSize(UINT64_MAX), "16 EiB");
}

TEST(PrintableText, KeepsUtf8AndEscapesWhatATerminalWouldActOn) {
  EXPECT_EQ(Printable("caf\u00e9 \u65e5 \U0001f600"), "caf\u00e9 \u65e5 \U0001f600");
  EXPECT_EQ(Printable("\n\x7f\xc2\x9b\xe2\x80\xa8"), R"(\x0a\x7f\xc2\x9b\xe2\x80\xa8)");
  for (const char* text :
       {"\x80", "\xc3", "\xc3(", "\xc0\xaf", "\xed\xa0\x80", "\xf4\x90\x80\x80"}) {
    EXPECT_FALSE(IsUtf8(text)) << Printable(text);
    EXPECT_TRUE(Printable(text).starts_with("\\x"));
  }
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
