// Zip archives as Windows, Python and epsfs itself write them.
#include <fmt/format.h>

#include "tests/support/mount_fixture.h"
#include "tests/tools/transfer/archive/archive_fixture.h"

namespace epsfs {
namespace {

using Zips = ArchiveWorkspace;

TEST_F(Zips, NamesThatDifferOnlyInNormalisationStayApart) {
  Python(R"(
with zipfile.ZipFile('a.zip', 'w') as archive:
    add_to_zip(archive, 'caf\u00e9', b'1')
    add_to_zip(archive, 'cafe\u0301', b'22')
    add_to_zip(archive, 'to\u0301', 'cafe\u0301', external_attr=0o120777 << 16)
)");
  Import("a.zip");
  EXPECT_EQ(Arrived("%P %s%l"), "cafe\u0301 2,caf\u00e9 1,to\u0301 6cafe\u0301");
}

TEST_F(Zips, OurOwnKeepsEveryName) {
  Shell(
      R"(mkdir -p 's/d\' s/$'e\xcc\x81'; cd s; echo 1 > 'a\b'; echo 2 > 'd\/c\'; echo 3 > $'x\xe9\\y'
    ln -s 'a\b' link; ln -s $'\xff' $'\xc3\xa9'; echo 4 > $'\xe2\x84\xaa'; echo 5 > K
    find . -exec touch -h -d 2050-01-01 {} +)");
  Import("s");
  const std::string before = Arrived("%P %y %m %T@ %l");
  EXPECT_EQ(Shell("epsfs export -q v.img a.zip"), "");
  Import("a.zip");
  EXPECT_EQ(Arrived("%P %y %m %T@ %l"), before);
}

TEST_F(Zips, OurOwnWarnsOnceOfWhatItCannotHold) {
  Shell("mkdir s; touch -d @1000000000.5 s/a s/c; ln s/a s/b");
  Import("s");
  EXPECT_EQ(Shell("epsfs export -q v.img a.zip 2>&1 | cut -d ' ' -f 3-9"),
            "warning: times are cut to whole seconds;\nwarning: a zip archive has no hard");
}

TEST_F(Zips, AnEmptyOneIsRead) {
  Shell("mkfs.epsfs -q --size 32M w.img; epsfs export -q w.img a.zip");
  Import("a.zip");
  EXPECT_EQ(Arrived(), "");
}

TEST_F(Zips, OneFromWindowsKeepsItsFoldersAndIsNotGroupWritable) {
  Python(R"(
with zipfile.ZipFile('a.zip', 'w') as archive:
    for name, attributes in [('docs\\caf#.txt', 0x20), ('docs\\empty\\', 0x10),
                             ('docs/both\\locked', 0x21), ('bare\\', 0x20), ('seen/', 0x11)]:
        add_to_zip(archive, name, create_system=0, external_attr=attributes)
    add_to_zip(archive, 'ntfs\\f', create_system=10, external_attr=0x20)
patch('a.zip', b'caf#', b'caf\x82')
)");
  Import("a.zip", 0, "read as CP437");
  EXPECT_EQ(Arrived("%P %y%m"),
            "bare d755,docs d755,docs/both d755,docs/both/locked f444,docs/caf\u00e9.txt f644,"
            "docs/empty d755,ntfs d755,ntfs/f f644,seen d755");
}

TEST_F(Zips, TheCharacterSetCanBeChosenOrComeWithTheName) {
  Python(R"(
with zipfile.ZipFile('a.zip', 'w') as archive:
    add_to_zip(archive, '##\\f', create_system=0)
patch('a.zip', b'##', '\u8868'.encode('cp932'))  # Its second byte is a backslash.
with zipfile.ZipFile('b.zip', 'w') as archive:
    field = struct.pack('<BI', 1, zlib.crc32(b'_\\f')) + '\u0436\\f'.encode()
    add_to_zip(archive, '_\\f', create_system=0, extra=struct.pack('<HH', 0x7075, len(field)) + field)
)");
  Import("a.zip --charset CP932");
  EXPECT_EQ(Arrived(), "\u8868,\u8868/f");
  Import("b.zip");
  EXPECT_EQ(Arrived(), "\u0436,\u0436/f");
  Import("a.zip --charset ASCII", 1, "its name is no text in the chosen character set");
  Import("a.zip --charset nonsense", 1, "the character set 'nonsense' is unknown");
  Import("<(tar c a.zip) --charset CP932", 1, "--charset is for zip archives");
}

TEST_F(Zips, TimesComeFromTheMostExactField) {
  Python(R"(
with zipfile.ZipFile('a.zip', 'w') as archive:
    steps = (1000000000 + 11644473600) * 10**7 + 1234567
    add_to_zip(archive, 'ntfs', extra=struct.pack('<HHIHHQQQ', 10, 32, 0, 1, 24, steps, 0, 0))
    add_to_zip(archive, 'old', extra=struct.pack('<HHBi', 0x5455, 5, 1, -86400))
)");
  Import("a.zip");
  EXPECT_EQ(Arrived("%P %T@"), "ntfs 1000000000.1234567000,old -86400.0000000000");
  EXPECT_EQ(Arrived("%P %A@"), Arrived("%P %T@"));
}

TEST_F(Zips, RootStaysTheOwnerOnlyIfTheZipSaysSo) {
  SKIP_UNLESS_ROOT();
  Shell(
      R"sh(cp "$(command -v epsfs)" .; touch named unnamed; zip -q a.zip named; zip -qX b.zip unnamed
    mkfs.epsfs -q --size 32M v.img; chmod 777 . v.img)sh");
  Shell(kAsNobody + "./epsfs import v.img a.zip; " + kAsNobody + "./epsfs import v.img b.zip");
  Shell("epsfs export v.img out");
  EXPECT_EQ(Arrived("%P %U"), "named 0,unnamed 65534");
}

TEST_F(Zips, APrefixIsSkippedWithAWarning) {
  Shell("seq 9000 > f; zip -q plain.zip f; zip -q -fz wide.zip f; echo '#!/bin/sh' > stub");
  for (const char* script : {"cat stub plain.zip > a.zip", "cat stub wide.zip > a.zip",
                             "cat stub plain.zip > a.zip; zip -qA a.zip"}) {
    Shell(script);
    Import("a.zip", 0, "the 10 bytes before the zip archive are left out");
    Shell("cmp f out/f");
  }
}

TEST_F(Zips, JoinedOnesAreAllReadAndAnythingElseIsReported) {
  Shell(R"(echo a > a; echo b > b; zip -q a.zip a; zip -q b.zip b
    { cat a.zip b.zip; head -c 100K /dev/zero; } > both.zip; cat a.zip b > more.zip)");
  Import("both.zip");
  EXPECT_EQ(Arrived(), "a,b");
  Import("more.zip", 1, "the 2 bytes after the end of the zip archive are not read");
  EXPECT_EQ(Arrived(), "a");
}

TEST_F(Zips, ACutOneIsNotTakenForTheZipInsideIt) {
  Shell("echo a > a; zip -q in.zip a; zip -q0 a.zip in.zip a; head -c -30 a.zip > cut.zip");
  Import("a.zip");
  EXPECT_EQ(Arrived(), "a,in.zip");
  Import("cut.zip", 1, "the zip directory at its end is missing");
  EXPECT_EQ(Arrived(), "");
}

TEST_F(Zips, ALongCommentDoesNotHideTheDirectory) {
  Python(R"(
with zipfile.ZipFile('a.zip', 'w') as archive:
    add_to_zip(archive, 'f')
    archive.comment = b'PK\5\6 and so on' * 4000
)");
  Import("a.zip");
  EXPECT_EQ(Arrived(), "f");
}

TEST_F(Zips, AMemberThatCannotBeReadIsNamed) {
  Python(R"(
with zipfile.ZipFile('a.zip', 'w') as archive:
    add_to_zip(archive, 'link', b'target', external_attr=0o120777 << 16)
    add_to_zip(archive, 'file', b'target')
    add_to_zip(archive, 'whole')
patch('a.zip', b'target', b'tarmac')
with zipfile.ZipFile('b.zip', 'w') as archive:
    add_to_zip(archive, 'first')
    add_to_zip(archive, 'twin')
    add_to_zip(archive, 'whole')
    archive.getinfo('twin').header_offset = 0
with zipfile.ZipFile('short.zip', 'w') as archive:
    add_to_zip(archive, 'f', b'12345', compress_type=zipfile.ZIP_DEFLATED)
    archive.getinfo('f').file_size += 2**32
with open('short.zip', 'r+b') as file:
    file.seek(22)  # Without the size in the member's own header, that in the directory counts.
    file.write(bytes(4))
)");
  Import("a.zip", 1, "link: the target of the symlink is damaged");
  EXPECT_EQ(Arrived(), "whole");
  Import("b.zip", 1, "twin: it overlaps another member");
  EXPECT_EQ(Arrived(), "first,whole");
  Import("short.zip", 1, "f: ");
  EXPECT_EQ(Arrived(), "");
  Shell("echo x > f; zip -qP secret c.zip f; head -c 99K /dev/urandom > g; zip -qs 64k d.zip g");
  Import("c.zip", 1, "f: it is encrypted");
  Import("d.zip", 1, "one part of a split zip archive");
}

}  // namespace
}  // namespace epsfs
