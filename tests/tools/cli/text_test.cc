#include "tools/cli/text.h"

#include <gtest/gtest.h>

#include "base/units.h"
#include "tests/support/errors.h"

namespace epsfs::tools {
namespace {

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

}  // namespace
}  // namespace epsfs::tools
