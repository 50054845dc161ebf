// import, export and mkfs --from, against the archivers that people use.
#include <fmt/format.h>

#include "tests/support/mount_fixture.h"

namespace epsfs {
namespace {

constexpr const char* kMakeTree = R"sh(
  mkdir -p src/d/empty src/private src/inherits; cd src
  echo small > d/small; : > d/nothing; seq 500000 > d/large
  ln d/small hard; ln d/large private/hard; ln -s d/small link; ln -s /no/such dangling
  mkfifo fifo
  echo a > $'caf\xe9'; echo b > $'caf\xc3\xa9'; echo c > $'cafe\xcc\x81'; echo d > $'two\nlines'
  long=$(printf %0255d); mkdir $long; echo e > $long/$long; ln -s $long/$long long-link
  if ((EUID == 0)); then
    mknod null c 1 3; mknod disk b 259 70000; chown -h 1234:3000000 d/large link d/empty
  fi
  chmod 6755 d/large; chmod 1777 d/empty; chmod 700 private
  find . -exec touch -h -d '2001-02-03 04:05:06' {} +
  cd ..)sh";

// Files with properties that only pax archives and directories can hold.
constexpr const char* kEnrichTree = R"sh(
  cd src
  truncate -s 1G hole; cp hole sparse; echo middle | dd of=sparse bs=1M seek=5 conv=notrunc status=none
  echo end | dd of=tail bs=1M seek=3 status=none
  echo plain > inherits/plain
  setfattr -n user.binary -v 0x00ff0a d/small; setfattr -n user.empty d; setfattr -n user.a=b%41 -v c d
  setfacl -m u:4321:r,g:0:rw,g::- d/nothing; setfacl -d -m u:4321:rwx inherits
  if ((EUID == 0)); then setcap cap_net_raw+p d/large; setfattr -h -n trusted.x -v y link; fi
  touch -d '2020-01-01 00:00:00.123456789' d d/small; touch -d '1960-01-01 00:00:00.25' tail
  cd ..)sh";

class Transfers : public Workspace {
 protected:
  void SetUp() override {
    Workspace::SetUp();
    Shell("mkfs.epsfs -q --size 64M v.img");
  }
  void TearDown() override {
    Shell("fsck.epsfs -n v.img");
    Workspace::TearDown();
  }

  std::string Describe(const std::string& folder) const {
    return Shell("cd " + folder + R"sh(
      find . -printf '%p %y %m %U:%G %n %T@ %l\n' | sort
      find . -type f -size -100M -exec cksum {} + | sort
      find . -type f -size +100M -printf '%p %s ' -exec stat -c %b {} \; | sort
      find . \( -type b -o -type c \) -exec stat -c '%n %t:%T' {} + | sort
      find . -print0 | sort -z | xargs -0 getfattr -h -d -m - -e hex)sh");
  }

  // The script fills a new volume from src.
  void ExpectRoundTrip(const std::string& script) const {
    SCOPED_TRACE(script);
    EXPECT_EQ(Shell("mkfs.epsfs -qf v.img; rm -rf out; " + script + "; epsfs export -q v.img out"),
              "");
    EXPECT_EQ(Describe("out"), Describe("src"));
  }

  // Expects the status 1 and those words, and returns what the volume then holds.
  std::string ListAfterFailure(const std::string& script, std::string_view words) const {
    const Outcome outcome = Try(script);
    EXPECT_EQ(outcome.status, 1) << script;
    EXPECT_NE(outcome.output.find(words), std::string::npos) << script << ": " << outcome.output;
    return Shell("epsfs ls -R v.img | paste -s -d ' '");
  }
};

TEST_F(Transfers, KeepEverythingThroughDirectoriesAndPax) {
  Shell(kMakeTree);
  if (Try(kEnrichTree).status != 0) GTEST_SKIP() << "this folder takes no attributes or ACLs";
  ExpectRoundTrip("epsfs import -q v.img src");
  ExpectRoundTrip("mkfs.epsfs -qf --from src/ v.img");
  ExpectRoundTrip("tar c --format=pax --xattrs --acls -S -C src . | epsfs import -q v.img -");
  ExpectRoundTrip(R"(mkfs.epsfs -qf --size 32M --from src w.img
    epsfs export w.img - | epsfs import -q v.img -)");

  Shell(R"(epsfs export -q v.img a.tar; mkdir by-tar
    tar xpf a.tar --numeric-owner --xattrs --xattrs-include='*' --acls -C by-tar 2> warnings)");
  EXPECT_EQ(Describe("by-tar"), Describe("src"));
}

TEST_F(Transfers, TakeArchivesAsPeopleMakeThem) {
  Shell(kMakeTree);
  for (const char* tool : {"gzip -1", "xz -0", "zstd"}) {
    ExpectRoundTrip(fmt::format("tar c -C src . | {} > a; epsfs import -q v.img a", tool));
  }
  ExpectRoundTrip(R"(tar cf a -C src .; { head -c 5000 a | gzip; tail -c +5001 a | gzip -1; } |
    epsfs import -q v.img -)");
  ExpectRoundTrip(
      "(cd src; find . -depth -print0 | cpio -0 -o -H newc --quiet) | epsfs import -q v.img -");
  for (const char* ending : {"tgz", "tar.zst", "cpio"}) {
    ExpectRoundTrip(
        fmt::format("mkfs.epsfs -qf --size 32M --from src w.img; epsfs export -q w.img a.{0}; "
                    "epsfs import -q v.img a.{0}",
                    ending));
  }
}

TEST_F(Transfers, TakeAndMakeZips) {
  Shell(R"(mkdir -p src/d; seq 9000 > src/d/f; chmod 750 src/d/f; ln -s d/f src/link
    echo a > src/$'caf\xc3\xa9'; echo b > src/$'caf\xe9'
    (cd src; LC_ALL=C.UTF-8 zip -qry ../a.zip .)
    epsfs import -q v.img a.zip; epsfs export -q v.img b.zip; unzip -qt b.zip
    mkfs.epsfs -qf --from b.zip v.img; epsfs export -q v.img out; diff -r --no-dereference src out)");
  EXPECT_EQ(Shell("stat -c %a out/d/f"), "750");
  ExpectRefusal("cat a.zip | epsfs import v.img -", 1, "cannot come through a pipe");
  ExpectRefusal("head -c -30 a.zip > cut.zip; epsfs import v.img cut.zip", 1, "truncated");
}

TEST_F(Transfers, MakeMissingDirectoriesAndLetTheLastOfAMemberCount) {
  Shell(R"(mkdir -p s/a/b s/was-dir; cd s; echo 1 > a/b/f; echo 1 > was-file; seq 400000 > big
    ln a/b/f hard; tar cf ../a.tar --format=ustar a/b/f a/b/f hard was-dir was-file big
    rm -r a/b/f was-*; echo 2 > a/b/f; echo 2 > was-dir; mkdir was-file; seq 2 400000 > big
    tar rf ../a.tar ./a/b/f was-dir was-file/ big)");
  Shell("epsfs import v.img a.tar --to /x/y/; epsfs export v.img out --from x/y; diff -r s out");
  Shell("epsfs export v.img one --from /x/y/big; cmp one/big s/big");
}

TEST_F(Transfers, KeepAnImportInsideItsDestination) {
  Shell(
      R"(echo x > f; mkdir real; ln -s .. up; ln -s / root; ln -s real inner; ln -s loop loop; ln f g
    tar cf a.tar real up root inner loop
    for name in ../f real/../../f up/f root/f loop/f inner/f /absolute; do
      tar rPf a.tar --transform "s,.*,$name," f
    done
    tar rPf a.tar --transform 's,^f$,up/secret,R' f g
    mkdir s; echo secret > s/secret; epsfs import v.img s)");
  EXPECT_EQ(ListAfterFailure("epsfs import v.img a.tar --to in", "see the 6 problems above"),
            "in in/absolute in/f in/inner in/loop in/real in/real/f in/root in/up secret");
}

TEST_F(Transfers, KeepAnExportInsideItsDestination) {
  Shell(R"(mkdir -p s/d out outside; echo new > s/d/f; echo new > s/g; echo other > s/v.img
    epsfs import v.img s; echo old > outside/g; ln -s ../outside out/d; ln -s ../outside/g out/g)");
  ExpectRefusal("epsfs export v.img out", 1, "out is not empty; -f");
  Shell("epsfs export -f v.img out; diff -r --no-dereference s out");
  EXPECT_EQ(Shell("cat outside/*"), "old");
  ListAfterFailure("epsfs export -f v.img .", "it would replace the volume itself");
  ExpectRefusal("touch a.tar; epsfs export v.img a.tar", 1, "a.tar exists; -f replaces it");
  ExpectRefusal("epsfs export v.img - > /dev/full", 1, "No space left on device");
}

TEST_F(Transfers, NameATruncatedOrDamagedArchiveAndKeepWholeFilesOnly) {
  Shell(R"(echo a > a; head -c 3M /dev/urandom > b; echo c > c; tar cf t a b c
    printf 'a\nb\nc\n' | cpio -o -H newc --quiet > cpio)");
  for (const char* source : {"cat t", "cat cpio", "gzip -1 < t", "zstd < t", "xz -0 < t"}) {
    EXPECT_EQ(ListAfterFailure(fmt::format("{} > whole; head -c 2M whole > cut; "
                                           "mkfs.epsfs -qf --from cut v.img",
                                           source),
                               "cut is truncated or damaged, at or after b"),
              "a");
  }
  // Bytes that do not compress are stored as they are, so only the checksum can reveal the damage.
  for (const char* tool : {"gzip -1", "zstd"}) {
    ListAfterFailure(fmt::format(R"({} < t > bad
      printf wrong | dd of=bad bs=1 seek=1000000 conv=notrunc status=none
      epsfs import v.img bad)",
                                 tool),
                     "bad is truncated or damaged");
  }
}

TEST_F(Transfers, RefuseABadSourceBeforeMkfsOverwritesAnything) {
  const std::string before = Shell("seq 1000 > text; : > empty; cksum v.img");
  ExpectRefusal("mkfs.epsfs -f --from text v.img", 1, "neither a directory nor a tar, cpio or zip");
  ExpectRefusal("mkfs.epsfs -f --from empty v.img", 1, "empty is empty");
  ExpectRefusal("mkfs.epsfs -f --from missing v.img", 1, "cannot open missing: No such file");
  ExpectRefusal("mkfs.epsfs -f --from v.img v.img", 1, "is the volume itself");
  ExpectRefusal("epsfs import text v.img", 1, "text is not an epsfs volume");
  EXPECT_EQ(Shell("cksum v.img"), before);
}

TEST_F(Transfers, LeaveTheImageOutOfItself) {
  EXPECT_EQ(
      Shell("mkdir s; echo a > s/a; mkfs.epsfs -q --size 32M --from s s/w.img; epsfs ls s/w.img"),
      "a");
}

TEST_F(Transfers, StopAtAFullVolumeAndKeepTheFileThatWasThere) {
  Shell(
      "mkdir s; echo a > s/a; echo old > s/b; epsfs import v.img s; head -c 64M /dev/urandom > "
      "s/b");
  EXPECT_EQ(ListAfterFailure("epsfs import v.img s", "'epsfs resize' makes more room"), "a b");
  EXPECT_EQ(Shell("epsfs cat v.img b"), "old");
  Shell("epsfs resize v.img 128M; epsfs import v.img s; epsfs cat v.img b | cmp - s/b");
}

TEST_F(Transfers, EndInGoodOrderAtCtrlCEvenIfThePipeIsSilent) {
  EXPECT_EQ(Shell(R"(echo a > a; head -c 8M /dev/zero > b; tar cf t a b; mkfifo pipe
    env --default-signal=INT epsfs import v.img - < pipe & exec 3> pipe
    head -c 5M t >&3; kill -INT $!; wait $! || echo $?; epsfs ls v.img | grep -v '^a$' || true)"),
            "epsfs import: interrupted\n130");
}

TEST_F(Transfers, GoOnPastAFileThatAUserCannotRead) {
  SKIP_UNLESS_ROOT();
  Shell(
      R"sh(cp "$(command -v epsfs)" .; chmod 777 . v.img; mkdir s; echo a > s/$'a\xff'; echo b > s/b
    chmod 600 s/a*; chmod 4755 s/b)sh");
  EXPECT_EQ(ListAfterFailure(kAsNobody + "./epsfs import --json v.img s",
                             R"("incomplete_files":[{"path":"a\ufffd","path_base64":"Yf8=",)"),
            "b");
  EXPECT_EQ(Shell(kAsNobody + "./epsfs export -q v.img out 2> log; stat -c %u:%a out/b"),
            "65534:755");
  Shell("grep 'warning: only root can keep' log");
}

TEST_F(Transfers, RescueTheRestOfADamagedVolumeAndPassOnNoWrongBytes) {
  Shell(
      R"(mkdir s; echo whole > s/z; { head -c 2M /dev/urandom; echo marker; head -c 1M /dev/urandom; } > s/victim
    mkfs.epsfs -q --size 32M --from s w.img
    for at in $(grep -Fabo marker w.img | cut -d : -f 1); do
      printf X | dd of=w.img bs=1 seek=$at conv=notrunc status=none; done)");
  ListAfterFailure("epsfs export w.img out", "victim: ");
  EXPECT_EQ(Shell("ls out"), "z");
  ListAfterFailure("epsfs export w.img a.tar", "an export to a directory can");
  EXPECT_EQ(Shell("echo a.tar*"), "a.tar*");
  EXPECT_EQ(Shell("{ fsck.epsfs -y --json w.img 2> log || true; } | jq -r '.status, "
                  ".damaged_files[].path'"),
            "repaired\n/victim");
}

TEST_F(Transfers, TakeATreeDeeperThanAPathCanBeLong) {
  Shell(
      R"(mkdir s; (cd s; for _ in {1..30}; do mkdir $(printf %0200d); cd 0*; done; echo a > f; ln f g)
    epsfs import v.img s; epsfs export v.img out)");
  EXPECT_EQ(Shell(R"(find out -type f -printf '%d %n ')"), "31 2 31 2 ");
}

}  // namespace
}  // namespace epsfs
