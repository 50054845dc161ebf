// Odd tar and cpio archives: nothing in them may be lost or changed without a word.
#include <fmt/format.h>

#include <array>
#include <utility>

#include "tests/support/mount_fixture.h"
#include "tests/tools/transfer/archive/archive_fixture.h"

namespace epsfs {
namespace {

class Archives : public ArchiveWorkspace {
 protected:
  void SetUp() override {
    ArchiveWorkspace::SetUp();
    Shell(R"(for name in a b c; do
      seq 9000 > $name; tar cf $name.tar $name; echo $name | cpio -o -H newc --quiet > $name.cpio
    done)");
  }
};

constexpr std::array kCompressors = {"gzip",  "zstd -q", "xz -0",    "xz -0 -F lzma",
                                     "bzip2", "lz4 -q",  "lz4 -q -l"};

TEST_F(Archives, JoinedOnesAreAllReadAsInAnInitramfs) {
  for (const char* compressor : kCompressors) {
    SCOPED_TRACE(compressor);
    Shell(fmt::format("{{ cat a.cpio; {} < b.cpio; head -c 7 /dev/zero; cat c.cpio; }} > joined",
                      compressor));
    Import("joined");
    EXPECT_EQ(Arrived(), "a,b,c");
    Shell("cmp b out/b");
  }
  for (const char* script : {"cat a.tar b.tar c.cpio", "cat a.tar b.cpio c.tar | gzip",
                             "gzip < a.tar; head -c 300K /dev/zero; gzip < b.tar; zstd < c.tar",
                             "{ cat a.cpio; xz -0 < b.cpio; } | gzip; cat c.tar"}) {
    Import(fmt::format("- < <({})", script));
    EXPECT_EQ(Arrived(), "a,b,c") << script;
  }
}

TEST_F(Archives, WhatFollowsTheEndIsReportedUnlessItIsPadding) {
  for (const char* compressor : kCompressors) {
    Import(fmt::format("<({} < a.tar; head -c 5000 /dev/zero)", compressor));
    EXPECT_EQ(Arrived(), "a") << compressor;
    Import(fmt::format("<({} < a.tar; head -c 9 /dev/zero; echo more)", compressor), 1,
           "what follows the end of the archive");
    EXPECT_EQ(Arrived(), "a") << compressor;
  }
  Import("<(cat a.tar; echo more)", 1, "from byte 51200, is not read");
  Import("<({ cat a.cpio; echo more; } | gzip)", 1, "after decompression, is not read");
  Import("<(cat a.tar; zip -q - b)", 1, "it is a zip archive");
}

TEST_F(Archives, EveryCompressionNoticesACut) {
  for (const char* compressor : kCompressors) {
    Import(fmt::format("<({} < a.tar | head -c -3)", compressor), 1, "truncated or damaged");
  }
}

TEST_F(Archives, RareCompressionsAreRead) {
  Python(R"(
import lzma
data = open('a.tar', 'rb').read()
body = b'LZIP\1\x14' + lzma.compress(data, lzma.FORMAT_ALONE, preset=0)[13:]
open('a.lz', 'wb').write(body + struct.pack('<IQQ', zlib.crc32(data), len(data), len(body) + 20))
)");
  Import("<(cat a.lz b.tar; xz -F lzma --lzma1=preset=0,lc=1,dict=6KiB < c.tar)");
  EXPECT_EQ(Arrived(), "a,b,c");
  Import(R"(<(printf '\x5a\x2a\x4d\x18\x02\0\0\0..'; zstd -q --long=28 < a.tar))");
  EXPECT_EQ(Arrived(), "a");
}

TEST_F(Archives, OtherFormatsAreRefusedByName) {
  Import(R"(<(printf '7z\xbc\xaf\x27\x1c'))", 1, "is a 7z archive, which epsfs does not read");
  Import(R"(<(printf '!<arch>\n' | gzip))", 1, "is an ar archive");
  Import(R"(<(printf '\x89LZO'))", 1, "compressed with lzop");
  Import("<(zip -q - a | gzip)", 1, "is a compressed zip archive");
}

TEST_F(Archives, AnImageThatStartsWithZerosIsNoEmptyTar) {
  Import(R"(<(head -c 32K /dev/zero; printf '\1CD001'))", 1, "is an ISO 9660 image");
  Import("<(head -c 1K /dev/zero; echo superblock)", 1, "neither a directory nor a tar");
  Import("<(tar c -T /dev/null)");
  EXPECT_EQ(Arrived(), "");
}

TEST_F(Archives, ATarIsKnownWhateverItsFirstNameLooksLike) {
  for (const char* name : {"BZh91AY", "070701", "WARC/"}) {
    Import(fmt::format("<(tar c --transform 's,^,{},' a)", name));
    Shell(fmt::format("cmp a out/{}a", name));
  }
}

TEST_F(Archives, ATarWithNoEndMarkerIsReadWithAWarning) {
  Shell("echo x > x; tar c x | head -c 1024 > open.tar");
  Import("open.tar", 0, "warning: open.tar has no end marker, so it may have been cut after x");
  EXPECT_EQ(Arrived(), "x");
  EXPECT_EQ(Shell("epsfs import --json v.img open.tar 2> log | jq '.warnings | length'"), "1");
  Import("<(head -c 1000 open.tar)", 1, "truncated or damaged");
  Import("<(cat open.tar; head -c 512 /dev/zero)");
}

TEST_F(Archives, AZeroedHeaderInTheMiddleOfATarIsReported) {
  Shell(
      "touch x y z; tar cf t x y z; dd if=/dev/zero of=t seek=1 count=1 conv=notrunc status=none");
  Import("t", 1, "a lone block of zeros follows x");
  EXPECT_EQ(Arrived(), "x,z");
}

TEST_F(Archives, GlobalPaxRecordsHoldUntilTheyAreOverridden) {
  SKIP_UNLESS_ROOT();
  if (!TakesXattrs()) GTEST_SKIP() << "this folder takes no attributes or ACLs";
  Python(R"(
shared = {'uid': '7', 'gid': '8', 'mtime': '1000.5', 'SCHILY.xattr.user.all': 'yes',
          'SCHILY.acl.access': 'user::rw-,user:9:r--,group::r--,mask::r--,other::r--'}
with tarfile.open('t', 'w', pax_headers=shared) as tar:
    add_to_tar(tar, 'a')
    add_to_tar(tar, 'b', {'uid': '70', 'gid': '', 'mtime': '5'}, gid=80)
    tar.fileobj.write(tarfile.TarInfo.create_pax_global_header({'uid': '', 'gid': '9'}))
    add_to_tar(tar, 'c', uid=3)
)");
  Import("<(cat t; tar c --owner 1 --group 2 --mtime @3 --transform s/a/d/ a)");
  EXPECT_EQ(Arrived("%P %U:%G %T@"),
            "a 7:8 1000.5000000000,b 70:80 5.0000000000,c 3:9 1000.5000000000,d 1:2 3.0000000000");
  EXPECT_EQ(UserXattrs("out/c"), "user.all:yes");
  EXPECT_EQ(Shell("getfacl -n out/c | grep user:9"), "user:9:r--");
}

TEST_F(Archives, APercentSignInAnAttributesNameMeansWhatItsWriterMeant) {
  if (!TakesXattrs()) GTEST_SKIP() << "this folder takes no attributes";
  Python(R"(
with tarfile.open('t', 'w') as tar:
    add_to_tar(tar, 'python', {'SCHILY.xattr.user.a%20b': '1', 'SCHILY.xattr.user.a b': '2'})
    add_to_tar(tar, 'gnu', {'SCHILY.xattr.user.a%2520b%3D': '1'})
    add_to_tar(tar, 'bsdtar', {'SCHILY.xattr.user.a%2520b': '1', 'SCHILY.xattr.user.a%20b': '2',
        'LIBARCHIVE.xattr.user.a%2520b': 'MQ', 'LIBARCHIVE.xattr.user.a%20b': 'Mg'})
# As libarchive writes it, and so epsfs 0.1.
with tarfile.open('old', 'w') as tar:
    add_to_tar(tar, 'PaxHeader/old', data=b'29 SCHILY.xattr.user.a%20b=2\n', type=b'x')
    add_to_tar(tar, 'old')
)");
  Import("<(cat t old)");
  EXPECT_EQ(UserXattrs("out/python"), "user.a b:2,user.a%20b:1");
  EXPECT_EQ(UserXattrs("out/gnu"), "user.a%20b=:1");
  EXPECT_EQ(UserXattrs("out/bsdtar"), "user.a b:2,user.a%20b:1");
  EXPECT_EQ(UserXattrs("out/old"), "user.a b:2");
}

TEST_F(Archives, OddAndLongAttributeNamesSurviveOurTarAndGnuTar) {
  if (!TakesXattrs()) GTEST_SKIP() << "this folder takes no attributes";
  Python(R"(
import os
os.mkdir('s'); open('s/f', 'w').close()
for name in ['a b', 'a%20b', 'x=%3D', '\u00e9' * 125, 'n' * 250, '%' * 250]:
    os.setxattr('s/f', b'user.' + name.encode(), b'1')
)");
  Import("<(tar c --xattrs -C s f)");
  EXPECT_EQ(UserXattrs("out/f"), UserXattrs("s/f"));
  Shell("epsfs export -q v.img t.tar; mkdir by-tar; tar xf t.tar --xattrs -C by-tar");
  EXPECT_EQ(UserXattrs("by-tar/f"), UserXattrs("s/f"));
  Import("t.tar");
  EXPECT_EQ(UserXattrs("out/f"), UserXattrs("s/f"));
}

TEST_F(Archives, LongAttributeNamesSurviveWhereverABufferEnds) {
  if (!TakesXattrs()) GTEST_SKIP() << "this folder takes no attributes";
  Python(R"(
with tarfile.open('t', 'w') as tar:
    for n in range(400):
        add_to_tar(tar, str(n), {'LIBARCHIVE.xattr.user.' + '%2A' * 250: 'MQ'}, bytes(n * 7))
)");
  Import("<(dd if=t bs=1536 status=none)");
  EXPECT_EQ(Shell("getfattr -R -d out | grep -c '^user.\\*\\{250\\}=\"1\"'"), "400");
}

TEST_F(Archives, AnAclLeavesTheRestOfTheModeAlone) {
  if (!TakesXattrs()) GTEST_SKIP() << "this folder takes no ACLs";
  Shell(
      "mkdir -p s/d; touch s/f; setfacl -d -m u:9:r s/d; setfacl -m u:9:r s/f; chmod 3750 s/d; "
      "chmod 4750 s/f");
  Import("s");
  Shell("epsfs export -q v.img t.tar");
  Import("t.tar");
  EXPECT_EQ(Arrived("%P %m"), "d 3750,f 4750");
}

TEST_F(Archives, AttributesFromMacOsAreKeptUnderUser) {
  if (!TakesXattrs()) GTEST_SKIP() << "this folder takes no attributes";
  Python(R"(
records = {'LIBARCHIVE.xattr.com.apple.provenance': 'MQ', 'SCHILY.xattr.com.apple.provenance': '1'}
with tarfile.open('t', 'w') as tar:
    add_to_tar(tar, 'f', records)
    add_to_tar(tar, 'g', records)
    add_to_tar(tar, 'link', records, type=tarfile.SYMTYPE, linkname='f')
)");
  Import("t", 0, "com.apple.provenance is kept as user.com.apple.provenance");
  EXPECT_EQ(Arrived(), "f,g,link");
  EXPECT_EQ(UserXattrs("out/g"), "user.com.apple.provenance:1");
  EXPECT_EQ(Shell("epsfs import -q v.img t 2>&1 | wc -l"), "2");
}

TEST_F(Archives, WhatAMemberCannotKeepIsNamed) {
  for (const auto& [arguments, words] :
       {std::pair{"{'SCHILY.acl.ace': 'owner@:rwx::allow'}", "f: its ACL is left out"},
        {"{'uid': 'ada'}", "f: its owner or group is out of range"},
        {"{'mtime': '1e9'}", "has '1e9' for a time"},
        {"{'path': 'f\\0g'}", "problem"},
        {"data=b'rest', type=b'M'", "f: it is only the rest of a file"},
        {"type=b'Q'", "f: its type 'Q' is unknown"}}) {
    Python(fmt::format("with tarfile.open('t', 'w') as tar: add_to_tar(tar, 'f', {})", arguments));
    Import("t", 1, words);
  }
}

TEST_F(Archives, FileFlagsAreLeftOutWithAWarning) {
  Python("with tarfile.open('t', 'w') as tar: add_to_tar(tar, 'f', {'SCHILY.fflags': 'schg'})");
  Import("t", 0, "file flags are left out, since epsfs has none: schg");
  EXPECT_EQ(Arrived(), "f");
}

TEST_F(Archives, TheLastSecondBefore1970KeepsItsFraction) {
  Shell("mkdir s; touch -d '1969-12-31 23:59:59.25 UTC' s/f");
  const std::string expected = Shell("stat -c %y s/f");
  Import("<(tar c --format=pax -C s f)");
  EXPECT_EQ(Shell("stat -c %y out/f"), expected);
  EXPECT_EQ(Shell("epsfs export v.img - | tar x --warning=no-timestamp; stat -c %y f"), expected);
}

TEST_F(Archives, EveryKindOfSparseFileIsRead) {
  Shell("for at in {1..40}; do echo $at | dd of=holes bs=64K seek=$at status=none; done");
  for (const char* format : {"--format=gnu", "--format=pax --sparse-version=0.0",
                             "--format=pax --sparse-version=0.1", "--format=pax"}) {
    Import(fmt::format("<(tar cS {} --label=volume holes a)", format));
    EXPECT_EQ(Arrived(), "a,holes");
    Shell("cmp holes out/holes");
  }
}

TEST_F(Archives, TheChecksumsInACpioAreVerified) {
  Shell("printf 'a\\nb\\n' | cpio -o -H crc --quiet > sums");
  Import("sums");
  Shell("printf X | dd of=sums bs=1 seek=500 conv=notrunc status=none");
  Import("sums", 1, "a: its contents fail their checksum");
  EXPECT_EQ(Arrived(), "b");
}

TEST_F(Archives, AFileNamedLikeTheEndOfACpioDoesNotEndIt) {
  Shell("mkdir s; touch -d @0 s 's/TRAILER!!!' s/z");
  Import("s");
  Shell("epsfs export -q v.img t.cpio");
  Import("t.cpio");
  EXPECT_EQ(Arrived(), "TRAILER!!!,z");
}

TEST_F(Archives, AnEndingInCapitalsNamesTheSameFormat) {
  Import("a.tar");
  EXPECT_EQ(
      Shell(R"(for name in OUT.TAR.GZ Out.Tbz2 OUT.ZIP; do epsfs export -q v.img $name 2> log; done
    tar tzf OUT.TAR.GZ; tar tjf Out.Tbz2; unzip -Z1 OUT.ZIP)"),
      "./\na\n./\na\na");
  ExpectRefusal("epsfs export v.img OUT.7Z", 2, "cannot write '.7z' files");
  ExpectRefusal("epsfs export v.img out.tar.lz", 2, "cannot write '.lz' files");
}

TEST_F(Archives, ACopyInheritsNoAclFromItsDestination) {
  if (!TakesXattrs()) GTEST_SKIP() << "this folder takes no ACLs";
  Shell(R"(mkdir -p s/d shared; mkfifo s/fifo; echo x > s/d/small; seq 400000 > s/large; cp a s
    chmod 666 s/a; setfacl -d -m u:4321:rwx,o::- shared)");
  const std::string describe = "; getfacl -n -R * | sort";
  Import("shared");
  Shell("epsfs import -q v.img s; rm -r out; epsfs export -q v.img out");
  EXPECT_EQ(Shell("cd out" + describe), Shell("cd s" + describe));
  Import("s");
  Shell("epsfs export -q v.img shared/new");
  EXPECT_EQ(Shell("cd shared/new" + describe), Shell("cd s" + describe));
}

TEST_F(Archives, ATimeThatTheHostClampsIsReported) {
  if (Shell("touch -d @99999999999 probe; stat -c %Y probe") == "99999999999") {
    GTEST_SKIP() << "this folder takes any time";
  }
  Shell("tar cf t --format=pax --mtime @99999999999 a; mkfs.epsfs -q --size 32M --from t v.img");
  const Outcome outcome = Try("epsfs export -q v.img out");
  EXPECT_EQ(outcome.status, 1);
  EXPECT_NE(outcome.output.find("a: its time is out of range"), std::string::npos);
}

}  // namespace
}  // namespace epsfs
